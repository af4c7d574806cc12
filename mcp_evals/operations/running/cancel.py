"""Stops a live run, whichever process is running it."""

import time
from collections.abc import Callable

from mcp_evals.json_models.runs import RunList
from mcp_evals.operations.comparing.naming import find_run
from mcp_evals.operations.history.shown_run import as_run
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.store.database import History
from mcp_evals.store.live import Claim
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import NotFoundError


def cancel(settings: Settings, run: str = "") -> RunList:
    """With no name, the one live run. A run that has ended is returned as it is."""
    with open_history(settings) as history:
        live = runs.search(history, status="running")[0]
        if not run and len(live) != 1:
            names = ", ".join(f"{record.id} ({record.eval})" for record in live)
            raise NotFoundError(
                f"Several runs are live: {names}. Name one."
                if live
                else "No run is live, so there is nothing to cancel."
            )
        of_sweep = [record for record in live if record.sweep == run]
        named = of_sweep if run else live
        record = named[0] if named else find_run(settings, history, run)
        if record.status == "running":
            Claim(history.path, record.id).request_cancel()
        return RunList(runs=[as_run(history, _ended(history, record.id, 5))], total=1)


def wait_for(settings: Settings, run: str, seconds: float, wanted: Callable[[], bool] = lambda: True) -> None:
    """Return once the run has ended, the time is up, or `wanted` says that nobody waits any more."""
    with open_history(settings) as history:
        _ended(history, find_run(settings, history, run).id, seconds, wanted)


def _ended(
    history: History, run_id: str, seconds: float, wanted: Callable[[], bool] = lambda: True
) -> RunRecord:
    deadline = time.monotonic() + seconds
    while (
        (record := runs.get(history, run_id)).status == "running" and time.monotonic() < deadline and wanted()
    ):
        time.sleep(0.05)
        runs.mark_dead_runs(history)
    return record
