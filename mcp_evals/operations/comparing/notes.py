"""What limits a comparison, in sentences."""

from collections.abc import Iterator

from mcp_evals.analysis.baselines import edited_helpers, is_experiment
from mcp_evals.analysis.credit import changed_scorers, is_same_version
from mcp_evals.analysis.pairing import Pairing
from mcp_evals.analysis.verdicts import Findings, Verdicts, picked_for_failing
from mcp_evals.core.usage import format_cost
from mcp_evals.json_models.comparison import Pair, ReferenceTest
from mcp_evals.operations.comparing.choosing import mostly_errored
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.store.records import RunRecord
from mcp_evals.support.text import listing, plural

# A rise is named from this factor on. Times vary more than costs, and a small one is not worth a line.
_COST_FACTOR, _TIME_FACTOR, _NOTABLE_S = 1.5, 2, 0.2


def about_a_gain(judged: Verdicts) -> Iterator[str]:
    if judged.held_out_loss:
        yield f"{judged.held_out_loss}."
    yield from (f"The gain does not count: {obstacle}." for obstacle in judged.obstacles[:3])


def about_rises(cost: Pair, latency: Pair) -> Iterator[str]:
    if cost.baseline is not None and cost.candidate and cost.candidate >= _COST_FACTOR * cost.baseline:
        factor = f" {cost.candidate / cost.baseline:.3g} times" if cost.baseline else ""
        yield (
            f"The task's cost rose{factor}, from {format_cost(cost.baseline)} to "
            f"{format_cost(cost.candidate)} each."
        )
    before, after = latency.baseline, latency.candidate
    if before is not None and after and after >= max(_TIME_FACTOR * before, before + _NOTABLE_S):
        yield f"The task's median time rose from {before:.2f} s to {after:.2f} s."


def about(old: Side, new: Side, found: Findings) -> Iterator[str]:
    """The most pressing come first, since a run's reply shows only a few."""
    pairing, unpaired, picked = found.pairing, found.unpaired, picked_for_failing(old.record, new.record)
    was, now = old.record, new.record
    if was.id == now.id:
        yield "Both names mean the same run."
    if picked:
        yield "These cases were picked for failing, so chance alone moves them. Run all cases for a verdict."
    elif mostly_errored(*old):
        yield "The baseline mostly errored, so a gain against it says little."
    yield from _about_the_test(was, now, pairing, unpaired)
    left_out = (0, 0) if unpaired else (pairing.only_in_baseline, pairing.only_in_candidate)
    yield from _about_one("baseline", was, now, left_out[0], pairing.baseline_task_errors)
    yield from _about_one("candidate", now, was, left_out[1], pairing.candidate_task_errors)
    yield from about_missing_scores(found)
    if found.other_k:
        yield (
            f"{listing(found.other_k, 3)} counted {was.trials} and then {now.trials} trials, so it gets no "
            "verdict."
        )
    if pairing.changed_expectations:
        yield f"The expected value changed for {plural(pairing.changed_expectations, 'case')}, left out."
    if pairing.changed_inputs:
        yield f"The input differs for {plural(pairing.changed_inputs, 'case')} with the same id."
    if changed := changed_scorers(was, now):
        helpers = "".join(f", or its helper {name}," for name in edited_helpers(was, now)[:1])
        yield (
            f"The scorer {listing(changed, 5)}{helpers} changed, so a difference may be the scorer's. "
            "To tell, rescore the baseline and compare from that run."
        )
    elif found.altered:
        yield (
            f"{listing(found.altered, 3)} gave equal outputs other scores, so the measure has changed, or is "
            "random."
        )
    if now.state.redo == "rescore" and now.source != was.id:
        yield f"The candidate holds the outputs of run {now.source}, which may be the older."


def about_missing_scores(found: Findings) -> Iterator[str]:
    pairing = found.pairing
    if pairing.stale:
        yield f"{plural(pairing.stale, 'case')} stale in either run, left out."
    if pairing.baseline_outages:
        yield f"The baseline had an outage on {plural(pairing.baseline_outages, 'case')}, left out."
    if pairing.candidate_outages:
        yield f"The candidate had an outage on {plural(pairing.candidate_outages, 'case')}."
    for name, count in pairing.no_longer_scored.items():
        if count and name in found.new.scorers:
            yield f"{name} gave no score to {plural(count, 'case')} that it scored before, left out."


NOT_TODAY_S_GAIN = (
    "The cases or scorers have changed since these runs, so this is not today's gain. "
    "For that, run --at each of the two, and compare those runs."
)


def about_the_whole_gain(start: RunRecord, best: RunRecord, newest: RunRecord) -> Iterator[str]:
    if newest.scorers != best.scorers:
        yield NOT_TODAY_S_GAIN
    if is_same_version(start, best):
        yield "Both runs are of one version, so nothing has been gained, and any difference is chance."
    elif is_experiment(best):
        yield "The candidate was given flags or prompts, so its gain is not in the code as it ships."


def about_the_series(baseline: str, verdict: str, candidate: RunRecord) -> Iterator[str]:
    """What the candidate's own reply said of it, which one comparison cannot see."""
    if candidate.status != "completed":
        return
    test = ReferenceTest(**stored) if (stored := candidate.state.reference_test) else None
    advice = candidate.state.advice or {}
    if advice.get("action") == "revert" and advice["against"] != baseline:
        yield f"When it ran, the candidate was behind the best, {advice['against']}."
    if test and test.run != baseline and test.verdict in ("regressed", "mixed"):
        yield f"Against the reference {test.run} of that time, the verdict is {test.verdict}."
    elif test and test.run == baseline and verdict == "improved" and test.verdict == "inconclusive":
        yield f"Allowing for {plural(test.tries, 'try', 'tries')}, the gain is not credited yet."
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
    elif pairing.paired or pairing.changed_expectations or pairing.stale:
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
    if run.state.borrowed:
        yield (
            f"The {role} read today's {listing(run.state.borrowed, 3)}, which git ignores. If that is built "
            "from the source, it hides the change: have the task build it afresh."
        )
    if left_out:
        yield f"{plural(left_out, 'case')} only in the {role}, left out."
    if task_errors:
        yield f"The task errored on {plural(task_errors, 'case')} of the {role}, counted as 0."
    if alone := [name for name in run.scorers if name not in other.scorers]:
        yield f"Only the {role} has {listing(alone, 5)}, so that is not compared."
