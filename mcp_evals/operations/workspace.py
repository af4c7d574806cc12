"""Opens a project's history for an operation."""

from collections.abc import Collection
from contextlib import suppress

from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.store.database import History
from mcp_evals.store.live import live_folder
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import did_you_mean


def open_history(settings: Settings, *, create: bool = False) -> History:
    history = History(settings.store_path, create=create, package=settings.package)
    try:
        runs.mark_dead_runs(history)
    except BaseException:
        history.close()
        raise
    return history


def change_stamp(settings: Settings) -> str:
    """A text that stays the same while the history does. It is empty while anything is running."""
    path = settings.store_path
    if any(live_folder(path).glob("*")):
        return ""
    times = []
    for file in (path, path.with_name(f"{path.name}-wal")):
        with suppress(OSError):
            # A reader makes an empty log.
            times += [found.st_mtime_ns] if (found := file.stat()).st_size else []
    return str(times)


def check_choice(name: str, given: str, valid: Collection[str]) -> None:
    """For a list's status or order. None need be given."""
    if given and given not in valid:
        raise UsageError(
            f"{name} must be one of {', '.join(valid)}, not {given!r}.{did_you_mean(given, valid)}"
        )


def check_page(limit: int | None, offset: int) -> None:
    for name, value in (("limit", limit or 0), ("offset", offset)):
        if not 0 <= value < 1 << 62:
            raise UsageError(f"{name} must be a whole number, 0 or more, not {value}.")
