"""Whether to keep an edit. It is a best guess, since a decision is needed even when the evidence is thin."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from mcp_evals.analysis import series
from mcp_evals.analysis.credit import why_incomparable
from mcp_evals.analysis.significance import TOLERANCE
from mcp_evals.analysis.verdicts import Findings, judge, obstacles
from mcp_evals.support.text import listing, plural

# The p-value of a change of one standard error.
_WITHIN_NOISE = 0.32

Action = Literal["keep", "revert", "either", "weigh"]


class Guess(NamedTuple):
    action: Action
    # The end of a sentence. Without one, the action says it all.
    why: str | None = None
    # Whether it is more than chance.
    sure: bool = False
    # What would bring the evidence that is missing.
    needs: Literal["best run again", "all cases", "this run again"] | None = None


def advise(
    found: Findings,
    share_of_gains: float = 1.0,
    doubts: Sequence[str] = (),
    gains: Mapping[str, float] | None = None,
) -> Guess:
    """`found` is against the best so far. `doubts` speak against a gain. `gains` are from extra trials."""
    judged, run, pairing = judge(found, share_of_gains), found.new, found.pairing
    if found.old.state.caveats:
        return Guess("weigh", "the best could not be run quite as it was")
    if pairing.candidate_outages and _outage_decides(found):
        return Guess(
            "weigh",
            f"a failing service cost this run {plural(pairing.candidate_outages, 'case')}",
            needs="this run again",
        )
    if judged.held_out_loss:
        return Guess("revert", judged.held_out_loss, sure=True)
    if (why := why_incomparable(found)) and judged.verdict != "regressed":
        return Guess("weigh", why, needs="best run again")
    if run.scope != "all" and judged.verdict != "regressed":
        return Guess("weigh", "this run has only some of the cases", needs="all cases")
    gains = (
        _with_extra_trials(found, gains)
        if gains
        else {name: found.changes[name].gain for name in found.deciding}
    )
    guards = [name for name in found.deciding if name not in found.leads and name not in run.state.metrics]
    risen = [name for name in found.leads if gains.get(name, 0) > TOLERANCE]
    fallen = [name for name in (*found.leads, *guards) if gains.get(name, 0) < -TOLERANCE]
    if not risen:
        return _without_gain(found, fallen, is_shown=judged.verdict in ("regressed", "mixed"))
    if against := [*obstacles(found, risen), *doubts, *_held_out_doubts(found, risen)]:
        is_measure = (
            found.altered or found.other_k or any(found.strict(name).gain <= TOLERANCE for name in risen)
        )
        return Guess(
            "weigh",
            against[0],
            needs="best run again" if is_measure and not pairing.no_longer_scored else None,
        )
    if fallen := [name for name in fallen if not _is_slight(found, name, risen)]:
        return Guess("weigh", f"{listing(risen, 3)} rose, but {listing(fallen, 3)} fell")
    return Guess("keep", sure=judged.verdict == "improved")


def _is_slight(found: Findings, fallen: str, risen: Sequence[str]) -> bool:
    """A noisy scorer that no edit touches falls every other time, and must not hold back a larger gain."""
    change, gain = found.changes[fallen], max(found.changes[name].gain for name in risen)
    return (
        change.improved > 0
        and change.p_value >= _WITHIN_NOISE
        and -2 * change.gain < gain
        and fallen not in found.new.state.metrics
    )


def _with_extra_trials(found: Findings, extra: Mapping[str, float]) -> dict[str, float]:
    """Each lead over all pairs of trials. Without the runs' own, the guess is hardly better than before."""
    pairs = min(found.old.trials * found.runs[0], found.new.trials * found.runs[1])
    return {
        name: found.changes[name].gain * found.changes[name].n * pairs + extra.get(name, 0)
        for name in found.deciding
        # The extra trials tell nothing of a metric, which would otherwise overrule them.
        if name not in found.new.state.metrics
    }


def _without_gain(found: Findings, fallen: Sequence[str], *, is_shown: bool) -> Guess:
    if fallen and not set(fallen) <= {*found.altered, *found.other_k}:
        is_guard = found.goal and found.goal not in fallen
        return Guess("revert", f"{listing(fallen, 3)} fell" if is_guard else None, sure=is_shown)
    if fallen:
        return Guess(
            "weigh",
            f"{listing(fallen, 3)} fell, but it no longer measures what it did",
            needs="best run again",
        )
    if unscored := max((found.pairing.no_longer_scored[name] for name in found.deciding), default=0):
        return Guess("weigh", f"{plural(unscored, 'case')} that had a score now have none")
    if not any(found.changes[name].n for name in found.leads):
        return Guess("weigh", "no case has a score in both runs")
    return Guess("either")


def _outage_decides(found: Findings) -> bool:
    """Whether a scorer is behind only by what the outage cost it."""
    scorers = [name for name in found.deciding if name in found.pairing.series]
    totals = [
        (found.changes[name].gain * found.changes[name].n, found.pairing.series[name].lost_to_outage)
        for name in scorers
    ]
    return not scorers or any(
        total <= TOLERANCE and lost > 0 and total + lost > -TOLERANCE for total, lost in totals
    )


def _held_out_doubts(found: Findings, risen: Sequence[str]) -> list[str]:
    gains = {name: found.changes[name].gain for name in risen}
    if found.held_out and series.contradicts(found.held_out, gains):
        return ["the held-out cases did not gain with the others, so it may fit only those that you saw"]
    return []
