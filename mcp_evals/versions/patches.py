"""Shows how a file changed, as lines and as a patch. What holds a secret is never shown."""

import difflib
import re
from collections.abc import Sequence
from typing import NamedTuple

from mcp_evals.versions.archive import Archive
from mcp_evals.versions.differences import FileChange
from mcp_evals.versions.secrets import looks_secret

# difflib takes minutes on two long texts that have little in common.
_MOST_LINES_TO_MATCH = 5000


class Hunk(NamedTuple):
    """Lines that were taken out, and those that were put in their place."""

    removed: list[str]
    added: list[str]


class TextChange(NamedTuple):
    before: list[str]
    after: list[str]
    hunks: list[Hunk]


def text_change(archive: Archive, change: FileChange) -> TextChange | str:
    """Or in a few words, why it cannot be shown."""
    texts = []
    for state in (change.before, change.after):
        content = archive.read(change.name, state) if state.mode else b""
        if content is None or looks_secret(change.name, content):
            return "only its hash is kept"
        if b"\0" in content:
            return "binary"
        # Only a line feed ends a line in a patch.
        texts.append(re.findall(r"[^\n]*\n|[^\n]+", content.decode(errors="replace")))
    before, after = texts
    if before == after:
        return "now executable" if change.after.mode > change.before.mode > "" else "no line differs"
    return TextChange(before, after, _hunks(before, after))


def _hunks(before: list[str], after: list[str]) -> list[Hunk]:
    head = shared_length(before, after)
    tail = shared_length(before[head:][::-1], after[head:][::-1])
    old, new = before[head : len(before) - tail], after[head : len(after) - tail]
    if min(len(old), len(new)) > _MOST_LINES_TO_MATCH:
        return [Hunk(old, new)]
    found = difflib.SequenceMatcher(None, old, new).get_opcodes()
    return [Hunk(old[i:j], new[k:m]) for kind, i, j, k, m in found if kind != "equal"]


def shared_length(before: Sequence[str], after: Sequence[str]) -> int:
    """How many lines, or characters, the two begin with alike."""
    return next(
        (n for n, pair in enumerate(zip(before, after, strict=False)) if pair[0] != pair[1]),
        min(len(before), len(after)),
    )


def patch_of(archive: Archive, change: FileChange) -> str:
    """In the form that `git apply` takes at the top of the repository."""
    name, text = change.name, text_change(archive, change)
    if isinstance(text, str):
        return f"# {name} differs: {text}\n"
    sides = (
        f"a/{name}" if change.before.mode else "/dev/null",
        f"b/{name}" if change.after.mode else "/dev/null",
    )
    lines = difflib.unified_diff(text.before, text.after, *sides)
    return "".join(
        line if line.endswith("\n") else f"{line}\n\\ No newline at end of file\n" for line in lines
    )
