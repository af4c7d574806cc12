"""Opens a project's history for an operation."""

from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.store.database import History
from mcp_evals.support.errors import UsageError


def open_history(settings: Settings, *, create: bool = False) -> History:
    history = History(settings.store_path, create=create, package=settings.package)
    try:
        runs.mark_dead_runs(history)
    except BaseException:
        history.close()
        raise
    return history


def check_page(limit: int | None, offset: int) -> None:
    for name, value in (("limit", limit or 0), ("offset", offset)):
        if not 0 <= value < 1 << 62:
            raise UsageError(f"{name} must be a whole number, 0 or more, not {value}.")
