"""What was edited between two runs: in a few lines, and as a patch."""

from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import Literal

from mcp_evals.json_models.versions import Edit, FileEdit, LineEdit
from mcp_evals.store.records import RunRecord
from mcp_evals.versions.archive import Archive
from mcp_evals.versions.differences import FileChange, all_changes
from mcp_evals.versions.patches import Hunk, patch_of, shared_length, text_change

_MOST_FILES = 12
# An edit is shown as its lines if it has no more than this many, each cut to about this length.
_MOST_LINES, _LINE_CHARACTERS, _CONTEXT_CHARACTERS = 6, 110, 25


def changes_between(archive: Archive, old: RunRecord, new: RunRecord) -> list[FileChange] | None:
    """The files that differ and that count for either run. None if one has no version."""
    before, after = archive.of_run(old), archive.of_run(new)
    if before is None or after is None:
        return None
    return [change for change in all_changes(archive, before, after) if change.part != "none"]


def kind_of(change: FileChange) -> Literal["edited", "added", "removed"]:
    return "added" if not change.before.mode else "edited" if change.after.mode else "removed"


def edit_between(archive: Archive, old: RunRecord, new: RunRecord) -> Edit | None:
    changes = changes_between(archive, old, new)
    if changes is None:
        return None
    # What the application surely read comes first.
    code = sorted(
        (one for one in changes if one.part == "application"),
        key=lambda one: one.after.role == one.before.role == "unread",
    )
    files = [
        _file_edit(archive, change, hides_cases=_hides_cases(change, old, new))
        for change in code[:_MOST_FILES]
    ]
    if len(code) > len(files) or sum(len(file.lines) for file in files) > _MOST_LINES:
        for file in files:
            file.lines = []
    return Edit(since=old.id, files=files, total=len(code))


def _hides_cases(change: FileChange, *runs: RunRecord) -> bool:
    """The eval's own files may hold cases, and no reply shows one that is held out."""
    return any(run.state.held_out for run in runs) and not {change.before.role, change.after.role}.isdisjoint(
        ("eval", "cases", "shared")
    )


def _file_edit(archive: Archive, change: FileChange, *, hides_cases: bool) -> FileEdit:
    found = FileEdit(file=archive.shown(change.name), change=kind_of(change))
    text = text_change(archive, change)
    if isinstance(text, str):
        found.unshown = text
        return found
    found.lines_added = sum(len(hunk.added) for hunk in text.hunks)
    found.lines_removed = sum(len(hunk.removed) for hunk in text.hunks)
    if not hides_cases:
        found.lines = list(
            islice((line for hunk in text.hunks for line in _line_edits(hunk)), _MOST_LINES + 1)
        )
    return found


def _line_edits(hunk: Hunk) -> Iterator[LineEdit]:
    for before, after in zip_longest(hunk.removed, hunk.added):
        if before and after and before.strip() != after.strip():
            before, after = before.strip(), after.strip()
        elif not (before or "").strip() and not (after or "").strip():
            continue
        start = shared_length(before or "", after or "")
        is_short = max(len(before or ""), len(after or "")) <= _LINE_CHARACTERS
        start = 0 if is_short else max(start - _CONTEXT_CHARACTERS, 0)
        yield LineEdit(before=_cut(before, start), after=_cut(after, start))


def _cut(line: str | None, start: int) -> str | None:
    if line is None:
        return None
    rest = line.rstrip("\r\n")[start:]
    return "…" * bool(start) + rest[:_LINE_CHARACTERS] + "…" * (len(rest) > _LINE_CHARACTERS)


def patch_between(archive: Archive, old: RunRecord, new: RunRecord) -> str | None:
    """Of the application and the scorers. A file of cases is only named. None if a run has no version."""
    changes = changes_between(archive, old, new)
    if changes is None:
        return None
    return "".join(
        f"# {archive.shown(change.name)} differs: it may hold cases\n"
        if change.part == "cases" or _hides_cases(change, old, new)
        else patch_of(archive, change)
        for change in changes
    )
