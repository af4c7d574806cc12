"""Finds again the eval that an earlier run came from."""

from mcp_evals.core.options import RunOptions
from mcp_evals.operations.comparing.naming import find_run
from mcp_evals.operations.running.request import RunRequest, building_on
from mcp_evals.operations.running.targets import file_of
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import FlagError, NotFoundError, UsageError


def request_to_repeat(settings: Settings, run: str, max_cost: float | None = None) -> RunRequest:
    """The same eval, options and choice of cases, on today's code and data. By default the same budget."""
    with open_history(settings) as history:
        source = find_run(settings, history, run)
        if source.state.at:
            raise UsageError(f"Run {source.id} ran the code of {source.state.at}. Repeat it with run --at.")
        if live := next(iter(runs.search(history, name=source.eval, status="running")[0]), None):
            raise UsageError(f"Run {live.id} of {source.eval} is still running. Wait for it, or cancel it.")
        own = RunOptions(
            max_cost=source.options.max_cost if max_cost is None else max_cost,
            failed=_whose_failures(history, source),
            stop_early=source.options.stop_early,
            replay_only=source.options.replay_only,
        )
    options = building_on(source, "resume", own)
    return RunRequest(targets=[f"{file_of(source, settings.root)}:{source.eval}"], options=options)


def why_no_repeat(settings: Settings, run: str) -> str | None:
    """None where `request_to_repeat` would take the run."""
    try:
        request_to_repeat(settings, run)
    except (UsageError, NotFoundError, FlagError) as refusal:
        return str(refusal)
    return None


def _whose_failures(history: History, run: RunRecord) -> str | None:
    """The run whose failures this one ran, or scored again."""
    if run.scope != "failed":
        return None
    source = runs.find(history, run.source) if run.source else None
    if source is None:
        raise NotFoundError(f"Run {run.id} ran the failures of a run that has been removed. Run afresh.")
    return source.id if run.state.redo == "failed" else _whose_failures(history, source)
