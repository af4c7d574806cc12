"""One scorer's change between two runs, and the verdicts over several scorers."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from mcp_evals.analysis import intervals, significance
from mcp_evals.analysis.significance import ALPHA, TOLERANCE

Verdict = Literal["improved", "regressed", "inconclusive", "identical"]
OverallVerdict = Literal["improved", "regressed", "mixed", "inconclusive", "identical"]


@dataclass
class Difference:
    """A scorer's change over `n` cases. `p_adjusted` and the verdict are final after `give_verdicts`."""

    n: int = 0
    baseline: float | None = None
    candidate: float | None = None
    delta: float | None = None
    ci: tuple[float, float] | None = None
    test: str = "none"
    p_value: float = 1.0
    p_adjusted: float = 1.0
    improved: int = 0
    regressed: int = 0
    verdict: Verdict = "inconclusive"
    cases_needed: int | None = None
    # The variance that one more case would bring if there were no real change.
    noise: float = 0.0
    # As for a metric that is an error.
    lower_is_better: bool = False

    @property
    def gain(self) -> float:
        """The change, signed so that more is better."""
        return -(self.delta or 0.0) if self.lower_is_better else self.delta or 0.0

    @property
    def can_differ(self) -> bool:
        """False where no outcome of the test could be a change, as for a scorer that always gives 1."""
        return self.noise > TOLERANCE**2


def with_more_runs(change: Difference, baseline_moves: float, candidate_moves: float) -> Difference:
    """A metric's change, once each side is a mean over runs. It is never surer than the two runs made it."""
    from statistics import NormalDist

    if change.baseline is None or change.candidate is None or change.delta is None:
        return change
    delta = change.delta + candidate_moves - baseline_moves
    share = min(max(delta / change.delta, 0), 1) if change.delta else 0
    z = NormalDist().inv_cdf(max(change.p_value, 1e-300) / 2)
    return replace(
        change,
        baseline=change.baseline + baseline_moves,
        candidate=change.candidate + candidate_moves,
        delta=delta,
        ci=change.ci and (change.ci[0] + delta - change.delta, change.ci[1] + delta - change.delta),
        p_value=2 * NormalDist().cdf(z * share),
    )


def paired(before: Sequence[float], after: Sequence[float], clusters: Sequence[Hashable] = ()) -> Difference:
    """The change between two scores of each case. With `clusters`, related cases count as one."""
    n = len(before)
    if not n:
        return Difference()
    changes = [b - a if abs(b - a) > TOLERANCE else 0.0 for a, b in zip(before, after, strict=True)]
    tally = Counter(changes)
    improved = sum(count for change, count in tally.items() if change > 0)
    regressed = n - improved - tally.get(0.0, 0)
    units = _totals(changes, clusters)
    if not clusters and set(before) | set(after) <= {0.0, 1.0}:
        test, p_value = "mcnemar", significance.mcnemar(improved, regressed)
    else:
        test, p_value = "permutation", significance.paired_permutation(units)
    return Difference(
        n=n,
        baseline=math.fsum(before) / n,
        candidate=math.fsum(after) / n,
        delta=intervals.mean(tally),
        ci=intervals.difference_interval(tally, _effective_size(changes, clusters)),
        test=test,
        p_value=p_value,
        improved=improved,
        regressed=regressed,
        verdict="inconclusive" if improved or regressed else "identical",
        noise=math.fsum(unit * unit for unit in units) / n,
    )


def unpaired(
    before: Sequence[float],
    after: Sequence[float],
    clusters_before: Sequence[Hashable] = (),
    clusters_after: Sequence[Hashable] = (),
) -> Difference:
    """The change between two sets of different cases. With clusters, the test deals out whole clusters."""
    if not before or not after:
        return Difference()
    old, new = Counter(before), Counter(after)
    centre = intervals.mean(old + new)
    units_before = _totals([value - centre for value in before], clusters_before)
    units_after = _totals([value - centre for value in after], clusters_after)
    if clusters_before:
        test, p_value = "unpaired permutation", significance.unpaired_permutation(units_before, units_after)
    else:
        test = "fisher" if set(old + new) <= {0.0, 1.0} else "unpaired permutation"
        p_value = significance.unpaired_permutation(before, after)
    return Difference(
        n=min(len(before), len(after)),
        baseline=intervals.mean(old),
        candidate=intervals.mean(new),
        delta=intervals.mean(new) - intervals.mean(old),
        ci=intervals.unpaired_interval(
            old, new, _effective_size(before, clusters_before), _effective_size(after, clusters_after)
        ),
        test=test,
        p_value=p_value,
        noise=2 * math.fsum(unit**2 for unit in (*units_before, *units_after)) / (len(before) + len(after)),
    )


def _totals(values: Sequence[float], clusters: Sequence[Hashable]) -> Sequence[float]:
    """The sum of each cluster's values. Without clusters, each value stands alone."""
    if not clusters:
        return values
    sums: dict[Hashable, float] = defaultdict(float)
    for value, cluster in zip(values, clusters, strict=True):
        sums[cluster] += value
    return list(sums.values())


def _effective_size(values: Sequence[float], clusters: Sequence[Hashable]) -> float | None:
    return intervals.effective_size(values, clusters) if clusters else None


def give_verdicts(
    differences: Mapping[str, Difference], share: float = 1.0, *, of_gains: float = 1.0
) -> None:
    """Call a difference real only if it survives the correction for testing several at once.

    `share` is the part of the 5% of false alarms that this comparison may use, where it is one of several.
    `of_gains` is the same for gains alone: many tries invite a false gain, and must not hide a loss.
    """
    tested = {name: change.p_value for name, change in differences.items() if change.can_differ}
    for name, adjusted in significance.holm(tested).items():
        change = differences[name]
        own_share = share * of_gains if change.gain > 0 else share
        change.p_adjusted = min(adjusted / own_share, 1.0)
        if abs(change.gain) <= TOLERANCE:
            continue
        if change.p_adjusted < ALPHA:
            change.verdict = "improved" if change.gain > 0 else "regressed"
        else:
            needed = significance.cases_needed(
                change.gain, change.noise, alpha=ALPHA * own_share / len(tested)
            )
            change.cases_needed = max(needed, change.n + 1)


def overall(differences: Mapping[str, Difference], goal: str | None = None) -> OverallVerdict:
    """One word for all scorers. With a goal, a gain of any other is none."""
    verdicts = {
        "inconclusive" if change.verdict == "improved" and goal not in (None, name) else change.verdict
        for name, change in differences.items()
        if change.n
    }
    if {"improved", "regressed"} <= verdicts:
        return "mixed"
    if "improved" in verdicts:
        return "improved"
    if "regressed" in verdicts:
        return "regressed"
    return "identical" if verdicts == {"identical"} else "inconclusive"
