"""The value, the interval and the paired test of `f1`, `precision` and `recall`."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

from mcp_evals.analysis import significance
from mcp_evals.analysis.difference import Difference
from mcp_evals.analysis.metrics import jackknife
from mcp_evals.analysis.metrics.classification import ByLabel, Formula, Totals, summed
from mcp_evals.analysis.metrics.jackknife import Estimate
from mcp_evals.analysis.metrics.labels import Labelled
from mcp_evals.analysis.significance import TOLERANCE

Item = TypeVar("Item", bound=Hashable)


def _units(cases: Sequence[Item], clusters: Sequence[Hashable]) -> Counter[tuple[Item, ...]]:
    """The independent units, each a case or a cluster of them, with how many are alike."""
    if not clusters:
        return Counter({(case,): count for case, count in Counter(cases).items()})
    members: dict[Hashable, list[Item]] = defaultdict(list)
    for case, cluster in zip(cases, clusters, strict=True):
        members[cluster].append(case)
    return Counter(map(tuple, members.values()))


def _counts_of(unit: Sequence[Labelled], known: Mapping[Labelled, ByLabel]) -> ByLabel:
    return known[unit[0]] if len(unit) == 1 else summed((known[case], 1) for case in unit)


def estimate(formula: Formula, cases: Sequence[Labelled], clusters: Sequence[Hashable] = ()) -> Estimate:
    """The metric over these cases. For a binary precision or recall, the interval is exactly Wilson's."""
    units, alike = _units(cases, clusters), Counter(cases)
    known = {case: formula.counts_of(case) for case in alike}
    totals = Totals(formula, summed((known[case], count) for case, count in alike.items()))
    left_out: Counter[float] = Counter()
    for unit, count in units.items():
        left_out[totals.value_with(_counts_of(unit, known), -1)] += count
    spread, most_cases = jackknife.variance(left_out), totals.most_cases()
    if units.total() < len(cases):
        spread *= jackknife.allowance(units.total())
        # Where clusters show no variance, nothing says that their cases are independent.
        most_cases *= units.total() / len(cases) if spread < TOLERANCE**2 else 1
    elif formula.kind != "f1" and formula.average == "binary":
        spread = 0.0
    low, high = jackknife.share_interval(totals.value, spread, most_cases)
    if formula.average in ("macro", "weighted"):
        shift = -jackknife.bias(totals.value, left_out)
        low, high = max(low + min(shift, 0), 0.0), min(high + max(shift, 0), 1.0)
    return Estimate(totals.value, (low, high), len(cases))


def paired(
    formula: Formula, pairs: Sequence[tuple[Labelled, Labelled]], clusters: Sequence[Hashable] = ()
) -> Difference:
    """The change from each case's first labels to its second.

    The test is a permutation test in which a unit's two answers trade places. Its statistic adds up each
    unit's effect on the metric halfway between the runs, a point that no such trade moves. For a micro
    average, that is McNemar's test.
    """
    if not pairs:
        return Difference()
    units, alike = _units(pairs, clusters), Counter(pairs)
    known = {case: formula.counts_of(case) for case in {case for pair in alike for case in pair}}
    old = summed((known[before], count) for (before, _), count in alike.items())
    new = summed((known[after], count) for (_, after), count in alike.items())
    baseline, candidate = Totals(formula, old), Totals(formula, new)
    halfway = Totals(formula, summed([(old, 0.5), (new, 0.5)]))
    delta = candidate.value - baseline.value

    left_out: Counter[float] = Counter()
    effects: list[float] = []
    for unit, count in units.items():
        was, now = (_counts_of(side, known) for side in zip(*unit, strict=True))
        left_out[candidate.value_with(now, -1) - baseline.value_with(was, -1)] += count
        if was != now:
            change = summed([(now, 1), (was, -1)])
            effects += [
                len(pairs) * (halfway.value_with(change, 0.5) - halfway.value_with(change, -0.5))
            ] * count

    count = units.total()
    low, high = jackknife.change_interval(
        delta, left_out, count / jackknife.allowance(count) if clusters else None
    )
    improved = sum(effect > TOLERANCE for effect in effects)
    regressed = sum(effect < -TOLERANCE for effect in effects)
    return Difference(
        n=len(pairs),
        baseline=baseline.value,
        candidate=candidate.value,
        delta=delta,
        ci=(max(low, -1.0), min(high, 1.0)),
        test="permutation",
        # A change that the units' effects do not bear out is no evidence.
        p_value=significance.paired_permutation(effects) if math.fsum(effects) * delta > 0 else 1.0,
        improved=improved,
        regressed=regressed,
        verdict="inconclusive" if improved or regressed or abs(delta) > TOLERANCE else "identical",
        noise=math.fsum(effect * effect for effect in effects) / len(pairs),
    )
