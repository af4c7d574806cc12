"""The one rule for what two runs show: the verdicts, and what stands in the way of calling a gain real.

Comparisons, advice, the reference, sweeps and `prompts optimize` all go by it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from mcp_evals.analysis import significance
from mcp_evals.analysis.difference import Difference, OverallVerdict, give_verdicts, overall
from mcp_evals.analysis.pairing import Pairing
from mcp_evals.analysis.sequential import EARLY_SHARE, Evidence
from mcp_evals.analysis.significance import ALPHA, TOLERANCE
from mcp_evals.analysis.slices import SliceChange, collapsed_slices
from mcp_evals.store.records import RunRecord
from mcp_evals.support.text import listing, plural, show

# A scorer has collapsed when it loses half its mean on at least this many cases, and gains on none.
_FEWEST_TO_COLLAPSE = 3


@dataclass
class Findings:
    """All that was measured of two runs. No change has its verdict yet."""

    old: RunRecord
    new: RunRecord
    pairing: Pairing
    # The scorers, diagnostics too, and then the metrics.
    changes: dict[str, Difference]
    # The scorers that no longer measure what they did.
    altered: Sequence[str] = ()
    held_out: Mapping[str, Difference] = field(default_factory=dict)
    slices: Sequence[SliceChange] = ()
    notes: Sequence[str] = ()
    unpaired: bool = False
    # How many runs of each side's version count.
    runs: tuple[int, int] = (1, 1)

    @property
    def is_pooled(self) -> bool:
        return self.runs != (1, 1)

    @property
    def deciding(self) -> list[str]:
        """A scorer that has only just been made a diagnostic still decides, or that would excuse its fall."""
        aside = set(self.old.state.diagnostics) & set(self.new.state.diagnostics)
        return [name for name in self.changes if name not in aside]

    @property
    def goal(self) -> str | None:
        return self.new.state.goal

    @property
    def leads(self) -> list[str]:
        """What the advice follows."""
        return [name for name in self.deciding if self.goal in (None, name)]

    @property
    def other_k(self) -> list[str]:
        """The scorers that counted other numbers of trials in the two runs."""
        differs = self.old.trials != self.new.trials
        return [name for name in self.changes if differs and name in self.new.state.by_trials]

    def strict(self, name: str) -> Difference:
        """The change if every score that was lost, with its case or its label, counts as a failure."""
        change, pairing = self.changes[name], self.pairing
        if self.unpaired:
            return change
        if name not in self.new.state.metrics:
            return pairing.series[name].with_lost_as_failures() if any(pairing.series[name].lost) else change
        # A metric cannot be worked out again with such cases, so its gain must exceed their share.
        lost = (
            pairing.baseline_outages
            + pairing.changed_expectations
            + pairing.only_in_baseline * (self.new.scope == "all")
        )
        return (
            change
            if not lost or change.gain > lost / (lost + pairing.paired)
            else replace(change, delta=0.0, p_value=1.0)
        )


class Verdicts(NamedTuple):
    changes: dict[str, Difference]
    verdict: OverallVerdict
    # Why no gain counts, each as the end of a sentence.
    obstacles: list[str]
    held_out_loss: str | None = None


def judge(found: Findings, share_of_gains: float = 1.0) -> Verdicts:
    """`share_of_gains` is below 1 for one of a series of tries."""
    changes = {name: replace(change) for name, change in found.changes.items()}
    deciding, share = {name: changes[name] for name in found.deciding}, share_of_false_alarms(found.new)
    give_verdicts(deciding, share, of_gains=share_of_gains)
    give_verdicts({name: change for name, change in changes.items() if name not in deciding}, share)
    picked = picked_for_failing(found.old, found.new)
    for name, change in changes.items():
        if change.verdict == "identical":
            continue
        if (
            picked
            or name in found.other_k
            or (change.verdict == "improved" and not _gain_holds(found, name, change))
        ):
            change.verdict, change.cases_needed = "inconclusive", None
    verdict = overall(deciding, found.goal)
    if loss := None if picked else _held_out_loss(found):
        verdict = "mixed" if verdict in ("improved", "mixed") else "regressed"
    risen = [name for name in found.leads if changes[name].gain > TOLERANCE]
    return Verdicts(changes, verdict, list(obstacles(found, risen)) if risen and not picked else [], loss)


def _gain_holds(found: Findings, name: str, change: Difference) -> bool:
    strict = found.strict(name)
    correction = change.p_adjusted / change.p_value if change.p_value else 1.0
    return name not in found.altered and strict.gain > 0 and strict.p_value * correction < ALPHA


def _held_out_loss(found: Findings) -> str | None:
    """In counts alone, since no reply shows a held-out case."""
    changes = {
        name: replace(change)
        for name, change in found.held_out.items()
        if name in found.deciding and name not in found.other_k
    }
    give_verdicts(changes)
    for name, change in changes.items():
        if change.verdict == "regressed":
            return (
                f"{name} regressed on the held-out cases: {change.regressed:,} of {change.n:,} fell, and "
                f"{change.improved:,} rose"
            )
    return None


def obstacles(found: Findings, risen: Sequence[str]) -> Iterator[str]:
    """Why the gain of those scorers or metrics does not count."""
    changes, pairing = found.changes, found.pairing
    if other_k := [name for name in risen if name in found.other_k]:
        yield (
            f"{listing(other_k, 3)} counts {plural(found.new.trials, 'trial')} here and {found.old.trials} "
            "there, which is another measure"
        )
    if altered := [name for name in risen if name in found.altered]:
        yield f"{listing(altered, 3)} no longer scores as it did, so the measure has changed"
    for name in risen:
        if (strict := found.strict(name)) is not changes[name] and strict.gain <= TOLERANCE:
            yield f"the gain of {name} is gone if the cases that {_how_lost(pairing)} count as failures"
    yield from collapses(found, found.goal)
    fixed, broken = pairing.count("fixed"), pairing.count("broken")
    # With several trials and one scorer, passes only restate that scorer, less exactly.
    by_runs = any(changes[name].gain > TOLERANCE for name in risen) and not found.is_pooled
    # A case passes less easily the more trials it has.
    is_fair = by_runs and found.new.trials <= found.old.trials
    if broken > fixed and (len(found.new.deciding) > 1 or found.new.trials == 1) and is_fair:
        yield f"fewer cases pass ({fixed:,} fixed, {broken:,} broken)"


def collapses(found: Findings, leading: str | None) -> Iterator[str]:
    """Of any scorer but the one that leads, and of any slice."""
    changes = found.changes
    for name in found.deciding:
        if name != leading and has_collapsed(changes[name]):
            yield f"{name} fell from {changes[name].baseline:.3f} to {changes[name].candidate:.3f}"
    for one, name in collapsed_slices(found.slices, found.deciding):
        change = one.changes[name]
        yield (
            f"where {one.key} is {show(one.value, 40)}, {name} fell from {change.baseline:.3f} to "
            f"{change.candidate:.3f} on {plural(change.n, 'case')}"
        )


def _how_lost(pairing: Pairing) -> str:
    ways = {
        "lost their score": sum(pairing.no_longer_scored.values()),
        "were relabelled": pairing.changed_expectations,
        "were removed": pairing.only_in_baseline,
        "an outage cost the baseline": pairing.baseline_outages,
    }
    return " or ".join(way for way, count in ways.items() if count)


def has_collapsed(change: Difference) -> bool:
    """Whether a loss is too large to pass for the price of another scorer's gain, shown as real or not."""
    if change.gain >= -TOLERANCE:
        return False
    is_halved = (
        change.regressed >= _FEWEST_TO_COLLAPSE
        and not change.improved
        and -2 * change.gain >= (change.baseline or 0)
    )
    return is_halved or change.p_value < ALPHA


def paired_differences(
    old: RunRecord, new: RunRecord, pairing: Pairing, scorers: Iterable[str], *, is_lopsided: bool = False
) -> dict[str, Difference]:
    """By the test that fits how the runs were made. `is_lopsided` where one side has more trials."""
    found = {name: pairing.series[name].difference() for name in scorers}
    at_stop = new.state.stop_p_values if new.state.stop_against == old.id else {}
    for name, change in found.items():
        series = pairing.series[name]
        steps = (after - before for before, after in zip(series.before, series.after, strict=True))
        if old.state.stopped_early or new.state.stopped_early:
            # Against its own baseline, only the cases up to the one that decided it count.
            change.p_value = at_stop.get(name, Evidence(steps).p_value)
            change.test = "anytime-valid sign" if change.test == "mcnemar" else "anytime-valid"
        elif is_lopsided and change.test == "permutation" and change.p_value < 1:
            change.p_value = max(change.p_value, significance.lopsided(list(steps)))
    return found


def share_of_false_alarms(new: RunRecord) -> float:
    """A run that may stop early has two chances of a false alarm, which share the 5%."""
    if new.state.stopped_early:
        return EARLY_SHARE
    return 1 - EARLY_SHARE if new.state.stop_against and new.options.stop_early else 1.0


def picked_for_failing(old: RunRecord, new: RunRecord) -> bool:
    """Cases chosen because they failed can only improve, so no test on them means anything."""
    picked = [run.scope == "failed" for run in (old, new)]
    return any(picked) and not (all(picked) and old.source == new.source)
