"""Removes old results and cached replies."""

import time

from mcp_evals.analysis.series import Standing
from mcp_evals.json_models.base import JsonModel
from mcp_evals.operations.comparing.checkouts import lineage_now, lineages_of_branches
from mcp_evals.operations.comparing.reference import leave_standing, standing_at
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import files, preferences, runs, snapshots, traces
from mcp_evals.store.cache import Cache
from mcp_evals.store.database import History, timestamp
from mcp_evals.support.errors import UsageError
from mcp_evals.versions.archive import Archive
from mcp_evals.versions.cleaning import remove_unused


class Cleaning(JsonModel):
    """What `clean` would remove, or has removed, and the runs that it leaves."""

    runs: list[str]
    cache_entries: int
    traces: int
    live_runs: list[str]
    references: list[str]
    before: str
    removed: bool = False
    # Whether the undo names of `restore` go too.
    undos: bool = False


def plan_cleaning(
    settings: Settings,
    *,
    cache: bool = False,
    results: bool = False,
    days: float | None = None,
    references: bool = False,
) -> Cleaning:
    """With neither `cache` nor `results`, both. Prompts, feedback and the traces that it is about stay.

    So do each eval's reference, best and start, and the undos of `restore`, unless `references` is set.
    """
    if days is not None and not 0 <= days <= 20_000:
        raise UsageError(f"days must be from 0 to 20,000, not {days}.")
    both = not cache and not results
    before = timestamp(time.time() - (days or 0) * 86400 + 0.001)
    with open_history(settings) as history:
        found = runs.search(history, before=before)[0] if results or both else []
        old_traces = traces.count_removable(history, before) if results or both else 0
        kept = _references(settings, history) if found and not references else {}
    return Cleaning(
        references=[record.id for record in found if record.id in kept],
        traces=old_traces,
        runs=[record.id for record in found if record.status != "running" and record.id not in kept],
        live_runs=[record.id for record in found if record.status == "running"],
        cache_entries=Cache.at(settings.cache_path).count(before) if cache or both else 0,
        before=before,
        undos=references and (results or both),
    )


def _references(settings: Settings, history: History) -> dict[str, Standing]:
    """The standing of each eval in this checkout and on each branch, by the ids of the runs that it names."""
    archive = Archive(settings, history)
    checkouts = [*lineages_of_branches(archive), lineage_now(archive)]
    standings = [
        standing_at(archive, checkout, name, file)
        for name, file in runs.evals_and_files(history)
        for checkout in checkouts
    ]
    starts = {run_id: one for one in standings for run_id in (one.trunk_start, one.start) if run_id}
    return starts | {run_id: one for one in standings for run_id in (one.best, one.reference) if run_id}


def clean(settings: Settings, plan: Cleaning) -> Cleaning:
    """Remove what the plan names and nothing newer."""
    with open_history(settings) as history:
        # A live resume, rerun or rescore still reads the run that it came from.
        needed = {record.source for record in runs.search(history, status="running")[0]}
        standings = _references(settings, history) if plan.runs and plan.references else {}
        # The runs that knew how the series stands may be about to go. A start may be another branch's too.
        for run_id in standings.keys() & plan.references:
            if run_id in (standings[run_id].reference, standings[run_id].best):
                leave_standing(history, run_id, standings[run_id])
        removed = [run for run in plan.runs if run not in needed and runs.delete(history, run)]
        preferences.remove_with_their_runs(history)
        if plan.traces:
            traces.remove(history, plan.before)
        files.remove_unused(history)
        if plan.undos:
            snapshots.remove_undos(history, plan.before)
        remove_unused(Archive(settings, history))
        if removed or plan.traces:
            runs.give_back_space(history)
    if plan.cache_entries:
        Cache.at(settings.cache_path).clear(plan.before)
    kept = [*plan.live_runs, *(run for run in plan.runs if run not in removed)]
    return plan.model_copy(update={"runs": removed, "live_runs": kept, "removed": True})
