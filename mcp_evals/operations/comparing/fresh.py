"""Which cases guided the choice of a version, and what it gains on those that came later."""

from collections.abc import Set
from itertools import islice

from mcp_evals.analysis.baselines import edited_helpers
from mcp_evals.analysis.credit import changed_scorers
from mcp_evals.analysis.margin import within_margin
from mcp_evals.analysis.verdicts import Findings, judge
from mcp_evals.json_models.comparison import Fresh
from mcp_evals.operations.comparing.changes import plain_changes
from mcp_evals.operations.comparing.findings import measure
from mcp_evals.operations.comparing.notes import about_a_gain, about_missing_scores
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord
from mcp_evals.support.text import listing

_SEARCHED_RUNS = 50


def _recent(history: History, run: RunRecord) -> list[RunRecord]:
    """The completed runs of a run's version, newest first."""
    if not run.version or run.state.in_process:
        return [run]
    found = islice(runs.of_version(history, run.version, run.eval, run.file), _SEARCHED_RUNS)
    return [
        one
        for one in found
        if one.status == "completed" and one.scope != "failed" and not one.state.stopped_early
    ] or [run]


def choosing_run(history: History, run: RunRecord) -> RunRecord | None:
    """The run by which the advice last kept this version."""
    return next(
        (one for one in _recent(history, run) if (one.state.advice or {}).get("action") == "keep"), None
    )


def guiding_cases(history: History, chosen: RunRecord) -> set[str]:
    return {name for (name,) in cases.columns(history, chosen.id, "id", part="all")}


def run_on(
    history: History, version: RunRecord, guiding: Set[str], like: RunRecord | None = None
) -> RunRecord | None:
    """The newest run of a version that has other cases than these, and the scorers of `like`."""
    for run in _recent(history, version):
        if (like is None or (run.scorers == like.scorers and not edited_helpers(run, like))) and any(
            name not in guiding for (name,) in cases.columns(history, run.id, "id")
        ):
            return run
    return None


def fresh_change(
    history: History, old: RunRecord, new: RunRecord, margin: float | None = None
) -> Fresh | None:
    """None unless both versions have been run on cases that were added after the new one was chosen."""
    chosen = choosing_run(history, new)
    if (
        chosen is None
        or old.version == new.version
        or all(one.data_hash == chosen.data_hash for one in _recent(history, new))
    ):
        return None
    guiding = guiding_cases(history, chosen)
    after = run_on(history, new, guiding)
    before = after and run_on(history, old, guiding, like=after)
    if not (before and after):
        return None
    # A case that repeats the input of an earlier one is no news, whatever its id.
    seen = {given for (given,) in cases.columns(history, chosen.id, "input", part="all")}
    stale = set()
    for position, name, given in cases.columns(history, after.id, "position", "id", "input", part="all"):
        if name in guiding or given in seen:
            stale.add(position)
        seen.add(given)
    found = measure(Side(history, before), Side(history, after), leave_out=stale)
    if not found.pairing.paired:
        return None
    judged = judge(found)
    notes = [*about_a_gain(judged), *about_missing_scores(found)]
    if changed := changed_scorers(chosen, after):
        notes.append(f"The scorer {listing(changed, 3)} was changed after the choice was made. Say so too.")
    statuses = _withdrawn(history, after, guiding).values()
    withdrawn = any(status != "passed" for status in statuses)
    if statuses:
        though = (
            ". It failed some of them, so no gain counts." if withdrawn else ", which may flatter the figure."
        )
        notes.append(
            f"Of the fresh cases that it had been run on, {len(statuses):,} were removed or "
            f"relabelled{though}"
        )
    if withdrawn:
        for change in judged.changes.values():
            change.verdict = "inconclusive" if change.verdict == "improved" else change.verdict
    return Fresh(
        cases=found.pairing.paired,
        scorers=plain_changes(judged.changes),
        verdict="inconclusive" if withdrawn and judged.verdict == "improved" else judged.verdict,
        baseline=before.id,
        candidate=after.id,
        notes=notes,
        margin=None if margin is None else within_margin(found, margin),
    )


def _withdrawn(history: History, run: RunRecord, guiding: Set[str]) -> dict[str, str]:
    """The status of each added case that this version was run on, and that is no longer as it was."""
    now = set(cases.columns(history, run.id, "id", "expected", part="all"))
    return {
        name: status
        for earlier in _recent(history, run)
        if earlier.number < run.number and earlier.data_hash != run.data_hash
        for name, expected, status in cases.columns(history, earlier.id, "id", "expected", "status")
        if name not in guiding and (name, expected) not in now
    }


def is_flattered(
    history: History, old: RunRecord, new: RunRecord, found: Findings, is_whole_gain: bool
) -> bool:
    """Whether the new run leads on cases on which it was picked, of several tries or to be reported."""
    chosen = choosing_run(history, new)
    if (
        chosen is None
        or (old.number > new.number and not old.state.at)
        or not any(found.changes[name].gain > 0 for name in found.leads)
    ):
        return False
    newest = next(runs.with_standing(history, new.eval, new.file), chosen)
    return is_whole_gain or any((one.state.standing or {}).get("edits", 0) > 1 for one in (chosen, newest))
