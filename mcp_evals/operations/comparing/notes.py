"""What limits a comparison, in sentences."""

from collections.abc import Iterator

from mcp_evals.analysis.credit import changed_scorers
from mcp_evals.analysis.pairing import Pairing
from mcp_evals.json_models.comparison import ReferenceTest
from mcp_evals.operations.comparing.choosing import mostly_errored
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.store.records import RunRecord
from mcp_evals.support.text import listing, plural


def about(old: Side, new: Side, pairing: Pairing, *, unpaired: bool, picked: bool) -> Iterator[str]:
    """The most pressing come first, since a run's reply shows only a few."""
    was, now = old.record, new.record
    if was.id == now.id:
        yield "Both names mean the same run."
    if picked:
        yield "These cases were picked for failing, so they can only improve. Run all cases for a verdict."
    elif mostly_errored(*old):
        yield "The baseline mostly errored, so a gain against it says little."
    yield from _about_the_test(was, now, pairing, unpaired)
    left_out = (0, 0) if unpaired else (pairing.only_in_baseline, pairing.only_in_candidate)
    yield from _about_one("baseline", was, now, left_out[0], pairing.baseline_task_errors)
    yield from _about_one("candidate", now, was, left_out[1], pairing.candidate_task_errors)
    if pairing.changed_expectations:
        yield f"The expected value changed for {plural(pairing.changed_expectations, 'case')}, left out."
    if pairing.changed_inputs:
        yield f"The input differs for {plural(pairing.changed_inputs, 'case')} with the same id."
    for name, count in pairing.no_longer_scored.items():
        if count and name in now.scorers:
            yield f"{name} gave no score to {plural(count, 'case')} that it scored before, left out."
    if changed := changed_scorers(was, now):
        yield (
            f"The scorer {listing(changed, 5)} changed, so a difference may be the scorer's. "
            "To tell, rescore the baseline and compare from that run."
        )
    if now.state.redo == "rescore" and now.source != was.id:
        yield f"The candidate holds the outputs of run {now.source}, which may be the older."


def about_the_series(baseline: str, verdict: str, candidate: RunRecord) -> Iterator[str]:
    """What the candidate's own reply said of it, which one comparison cannot see."""
    if candidate.status != "completed":
        return
    test = ReferenceTest(**stored) if (stored := candidate.state.reference_test) else None
    if test and test.verdict != verdict and (test.run == baseline or test.verdict in ("regressed", "mixed")):
        yield (
            f"Against the reference {test.run}, allowing for {plural(test.tries, 'try', 'tries')}, "
            f"the verdict is {test.verdict}."
        )
    if candidate.state.held_out and candidate.state.confirmation:
        yield f"Its gain on the reference is {candidate.state.confirmation} on the held-out cases."


def _about_the_test(old: RunRecord, new: RunRecord, pairing: Pairing, unpaired: bool) -> Iterator[str]:
    if unpaired:
        yield (
            "Unpaired test: the runs hold different cases, so a difference may come from the cases and not "
            "from a change."
        )
        if pairing.paired:
            yield f"The runs share {plural(pairing.paired, 'case')}, which this test takes to be independent."
    elif pairing.paired or pairing.changed_expectations:
        return
    elif old.eval == new.eval:
        yield (
            "The runs share no case id, so nothing was compared. "
            "Give the cases stable ids, or ask for an unpaired test."
        )
    else:
        yield "These are different evals that share no case, so nothing was compared. Name two runs of one."


def _about_one(role: str, run: RunRecord, other: RunRecord, left_out: int, task_errors: int) -> Iterator[str]:
    if run.status != "completed":
        yield (
            f"The {role} is {run.status}: "
            "only its finished cases count, and slow or hard ones may be missing."
        )
    if run.state.stopped_early:
        yield f"The {role} stopped early, so the verdict holds but the size of the change may be overstated."
    if run.state.mixed:
        yield (
            f"The {role} was resumed after an edit, or edited as it ran, "
            "so no one version of the code earned its scores."
        )
    yield from (f"In the {role}: {caveat}" for caveat in run.state.caveats)
    if left_out:
        yield f"{plural(left_out, 'case')} only in the {role}, left out."
    if task_errors:
        yield f"The task errored on {plural(task_errors, 'case')} of the {role}, counted as 0."
    if alone := [name for name in run.scorers if name not in other.scorers]:
        yield f"Only the {role} has {listing(alone, 5)}, so that is not compared."
