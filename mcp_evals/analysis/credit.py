"""When a run is too unlike its reference to be tested against it."""

from collections.abc import Collection

from mcp_evals.analysis.baselines import edited_helpers
from mcp_evals.analysis.verdicts import Findings
from mcp_evals.store.records import RunRecord
from mcp_evals.support.text import listing


def why_incomparable(found: Findings) -> str | None:
    """Why too little of a run can be compared with the other. None if enough can."""
    pairing, run = found.pairing, found.new
    total = (
        pairing.paired + pairing.changed_expectations + pairing.only_in_candidate + pairing.baseline_outages
    )
    if pairing.paired * 2 < total:
        return f"only {pairing.paired:,} of its {total:,} cases are as they were"
    others = [
        name
        for name in run.deciding
        if name not in found.changes or name in found.altered or name in found.other_k
    ]
    if len(others) * 2 > len(run.deciding) or (
        found.goal and (found.goal in others or found.goal not in found.changes)
    ):
        return f"its scorers are new or changed ({listing(others or [found.goal], 3)})"
    return None


def why_renew(found: Findings) -> str | None:
    """Why the series starts anew with this run, if the reference's code cannot simply be run again."""
    if found.pairing.baseline_outages and is_same_version(found.old, found.new):
        return "it is the same code with less of an outage"
    return why_incomparable(found)


def is_same_version(old: RunRecord, new: RunRecord) -> bool:
    """In a script, equal files do not make equal objects, so each run there is a version of its own."""
    return (
        bool(old.version)
        and old.version == new.version
        and not (old.state.in_process or new.state.in_process)
    )


def can_be_run_again(reference: RunRecord, run: RunRecord) -> bool:
    """Other code must not become the reference through new cases, where the reference can be run on them."""
    return bool(reference.version and reference.version != run.version and not reference.state.in_process)


def changed_scorers(old: RunRecord, new: RunRecord) -> list[str]:
    """The scorers of both runs whose code or settings differ, or that may use a helper that does."""
    doubted = new.state.own_scorers if edited_helpers(old, new) else ()
    return [
        name
        for name, now in new.scorers.items()
        if name in old.scorers and (old.scorers[name] != now or name in doubted)
    ]


def altered_scorers(
    old: RunRecord, new: RunRecord, agreed: Collection[str], disagreed: Collection[str]
) -> list[str]:
    """Those that measure something else now, by how they scored the cases whose outputs are equal.

    One whose code changed is excused if it agreed on all of them. One that asks no model and sees only the
    output has changed if it disagreed on any, whatever was edited.
    """
    judges_ran = any(usage.role == "judge" for run in (old, new) for usage in run.usage)
    exact = [name for name in new.state.of_output if not (new.scorers[name].model or judges_ran)]
    changed = changed_scorers(old, new)
    return [
        name
        for name in new.scorers
        if (name in changed and (name in disagreed or name not in agreed))
        or (name in exact and name in disagreed and old.trials == new.trials)
    ]
