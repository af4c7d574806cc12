"""Commands as a user would type them on this system."""

import shlex
import sys
from collections.abc import Sequence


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
