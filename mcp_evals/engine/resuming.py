"""Decides whether a stored run can go on with today's code and data."""

from mcp_evals.store import cases
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import listing
from mcp_evals.worker.dependencies import Dependencies, edited_files, environment_changes


def check_unchanged(run: RunRecord, now: Dependencies, data_hash: str, *, force: bool) -> list[str]:
    """Refuse to mix results of two different evals. Returns warnings about what is allowed to differ."""
    is_same = {
        "the eval file": run.eval_hash == now.eval_hash,
        "the data": run.data_hash == data_hash,
        "the scorers": run.scorers == now.scorers,
        "the flags": all(now.flags.get(name) == value for name, value in run.flags.items()),
    }
    changed = [name for name, same in is_same.items() if not same]
    if changed and not force:
        raise UsageError(
            f"Run {run.id} cannot be resumed: {' and '.join(changed)} changed since it began. "
            "Run afresh, or use force to mix old and new results."
        )
    then = Dependencies.of_run(run)
    if differing := changed or [*edited_files(then, now), *environment_changes(then, now)]:
        return [f"Resumed after a change to {listing(differing, 5)}: its cases ran on different versions."]
    return []


def realign(history: History, run: RunRecord, ids: list[str]) -> int:
    """Move stored cases to their places in changed data, and return the new total.

    Cases that have left the data are kept, after the others.
    """
    places = {name: position for position, name in enumerate(ids)}
    stored = list(cases.columns(history, run.id, "position", "id", part="all"))
    cases.reposition(history, run.id, {old: places.setdefault(name, len(places)) for old, name in stored})
    return len(places)
