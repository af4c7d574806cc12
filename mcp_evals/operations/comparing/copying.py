"""Warns when cases' inputs have been pasted into the application, which raises a score and mends nothing."""

from collections import Counter

from mcp_evals.analysis.quotations import find_quotations
from mcp_evals.operations.comparing.edits import changes_between
from mcp_evals.store import cases
from mcp_evals.store.records import RunRecord
from mcp_evals.support.text import listing, plural
from mcp_evals.versions.archive import Archive
from mcp_evals.versions.snapshot import FileState

_MOST_FILES, _LARGEST_FILE = 50, 1_000_000


def copies_since(archive: Archive, earlier: RunRecord, run: RunRecord) -> str | None:
    """The warning, if the edit made the application quote cases of the earlier run more often."""
    changes = [one for one in changes_between(archive, earlier, run) or () if one.part == "application"]
    if not changes or run.state.transcripts:
        return None

    def text_of(name: str, state: FileState) -> str:
        content = (archive.read(name, state) if state.mode else None) or b""
        return content[:_LARGEST_FILE].decode(errors="replace")

    texts = {
        f"{side} {one.name}": text_of(one.name, state)
        for one in changes[:_MOST_FILES]
        for side, state in (("before", one.before), ("after", one.after))
    }
    found = find_quotations(texts, cases.columns(archive.history, earlier.id, "id", "input"))
    before, after = (
        sum((quoted for name, quoted in found.items() if name.startswith(side)), Counter())
        for side in ("before", "after")
    )
    # Text that only moved from one file to another is quoted as often as it was.
    copied = list(after - before)
    if not copied:
        return None
    files = [
        archive.shown(one.name)
        for one in changes
        if any(case in found.get(f"after {one.name}", ()) for case in copied)
    ]
    return (
        f"{plural(len(copied), 'case')} copied word for word into {listing(files, 2)}: {listing(copied, 3)}. "
        "A gain on them says nothing about other inputs. Take them out, and mend the cause."
    )
