"""An edit in a line, and what `restore` did."""

from mcp_evals.json_models.versions import Edit, FileEdit, LineEdit, Restoration
from mcp_evals.reports.audience import Audience
from mcp_evals.reports.figures import line
from mcp_evals.support.text import listing, plural

_MOST_FILES, _MOST_LEFT = 6, 8


def edit_words(edit: Edit, room: int = 900) -> str:
    """A small edit as its lines, and a large one as files with counts."""
    files = edit.files[:_MOST_FILES]
    more = f" and {plural(edit.total - len(files), 'more file')}" if edit.total > len(files) else ""
    in_full = "; ".join(_as_lines(file) if file.lines else _as_counts(file) for file in files) + more
    return line(in_full if len(in_full) <= room else ", ".join(map(_as_counts, files)) + more, room)


def _as_lines(file: FileEdit) -> str:
    state = "" if file.change == "edited" else f" ({file.change})"
    return f"{file.file}{state} {', '.join(map(_line_words, file.lines))}"


def _line_words(edit: LineEdit) -> str:
    before, after = (text if text is None else _quoted(text) for text in (edit.before, edit.after))
    return f"{before} → {after}" if before and after else f"+{after}" if after else f"-{before}"


def _quoted(text: str) -> str:
    """Code is full of double quotes, and reads better without their escapes."""
    return f"`{text}`" if '"' in text and "`" not in text else f'"{text}"'


def _as_counts(file: FileEdit) -> str:
    counts = file.unshown or f"+{file.lines_added:,} -{file.lines_removed:,}"
    return f"{file.file} ({counts})" if file.change == "edited" else f"{file.file} ({file.change}, {counts})"


def restored_text(done: Restoration, audience: Audience) -> str:
    """What was written, how to take it back, and what still differs."""
    if done.undo:
        files = (f"{name} (removed)" if name in done.removed else name for name in done.files)
        lines = [
            f"Restored {plural(len(done.files), 'file')} of {done.restored}: "
            f"{line(listing(files, 20), 1500)}.",
            f"To take that back: {audience.call('restore', name=done.undo)}",
        ]
    else:
        lines = ["Nothing was written." if done.left else f"The files are already those of {done.restored}."]
    lines += [f"Warning: {warning}" for warning in done.warnings]
    by_reason: dict[str, list[str]] = {}
    for one in done.left:
        by_reason.setdefault(one.why, []).append(one.name)
    return "\n".join(
        [
            *lines,
            *(
                f"Left as it is: {line(listing(names, _MOST_LEFT), 600)}, since {why}."
                for why, names in by_reason.items()
            ),
        ]
    )
