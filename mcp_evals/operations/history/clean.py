"""Removes old results and cached replies."""

import time

from mcp_evals.core.errors import UsageError
from mcp_evals.core.settings import Settings
from mcp_evals.json_models.base import JsonModel
from mcp_evals.operations.workspace import open_history
from mcp_evals.store import files, runs, traces
from mcp_evals.store.cache import Cache
from mcp_evals.store.database import timestamp


class Cleaning(JsonModel):
    runs: list[str]
    cache_entries: int
    traces: int
    live_runs: list[str]
    before: str
    removed: bool = False


def plan_cleaning(
    settings: Settings, *, cache: bool = False, results: bool = False, days: float | None = None
) -> Cleaning:
    """With neither `cache` nor `results`, both. Prompts, feedback and the traces that it is about stay."""
    if days is not None and not 0 <= days <= 20_000:
        raise UsageError(f"days must be from 0 to 20,000, not {days}.")
    both = not cache and not results
    before = timestamp(time.time() - (days or 0) * 86400 + 0.001)
    with open_history(settings) as history:
        found = runs.search(history, before=before)[0] if results or both else []
        old_traces = traces.count_removable(history, before) if results or both else 0
    return Cleaning(
        traces=old_traces,
        runs=[record.id for record in found if record.status != "running"],
        live_runs=[record.id for record in found if record.status == "running"],
        cache_entries=Cache.at(settings.cache_path).count(before) if cache or both else 0,
        before=before,
    )


def clean(settings: Settings, plan: Cleaning) -> Cleaning:
    """Remove what the plan names and nothing newer."""
    with open_history(settings) as history:
        # A live resume, rerun or rescore still reads the run that it came from.
        needed = {record.source for record in runs.search(history, status="running")[0]}
        removed = [run for run in plan.runs if run not in needed and runs.delete(history, run)]
        if plan.traces:
            traces.remove(history, plan.before)
        files.remove_unused(history)
        if removed or plan.traces:
            runs.give_back_space(history)
    if plan.cache_entries:
        Cache.at(settings.cache_path).clear(plan.before)
    kept = [*plan.live_runs, *(run for run in plan.runs if run not in removed)]
    return plan.model_copy(update={"runs": removed, "live_runs": kept, "removed": True})
