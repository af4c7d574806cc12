"""Commands as a user would type them on this system."""

import re
import shlex
import sys
from collections.abc import Sequence

from mcp_evals.support.errors import UsageError

# A word in single quotes, or backslashes that escape no double quote.
_KEPT_ON_WINDOWS = re.compile(r"""(?<!\S)'[^']*'(?!\S)|\\+(?![\\"])""")
_FIRST_WORD = re.compile(r"""(?:^|[;&|(\n])\s*(?:\w+=\S*\s+)*(?:"([^"]+)"|'([^']+)'|([^\s;&|()<>]+))""")


def split_command(line: str) -> list[str]:
    """The words of a command line. On Windows a backslash is part of a path, and is kept."""
    if sys.platform == "win32":
        line = _KEPT_ON_WINDOWS.sub(lambda found: found[0] if found[0][0] == "'" else found[0] * 2, line)
    try:
        return shlex.split(line)
    except ValueError as problem:
        raise UsageError(f"The command cannot be split into words ({problem}). Close its quotes.") from None


def programs_in(line: str) -> list[str]:
    """The first word of each command in a line for the shell."""
    return ["".join(spellings) for spellings in _FIRST_WORD.findall(line)]


def command_line(words: Sequence[str]) -> str:
    if sys.platform != "win32":
        return shlex.join(words)
    import subprocess

    # Double quotes work in both cmd and PowerShell, which would otherwise act on these characters.
    return " ".join(
        f'"{word}"'
        if set(word) & set("&|<>^(),;") and not set(word) & set('" ')
        else subprocess.list2cmdline([word])
        for word in words
    )
