"""One scorer's change between two runs, and the verdicts over several scorers."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from mcp_evals.analysis import intervals, significance
from mcp_evals.analysis.significance import ALPHA, TOLERANCE

Verdict = Literal["improved", "regressed", "inconclusive", "identical"]


@dataclass
class Difference:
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


def paired(before: Sequence[float], after: Sequence[float], clusters: Sequence[Hashable] = ()) -> Difference:
    n = len(before)
    if not n:
        return Difference()
    changes = [b - a if abs(b - a) > TOLERANCE else 0.0 for a, b in zip(before, after, strict=True)]
    tally = Counter(changes)
    improved = sum(count for change, count in tally.items() if change > 0)
    regressed = n - improved - tally.get(0.0, 0)
    units, effective_n = changes, None
    if clusters:
        sums: dict[Hashable, float] = defaultdict(float)
        for change, cluster in zip(changes, clusters, strict=True):
            sums[cluster] += change
        units, effective_n = list(sums.values()), intervals.effective_size(changes, clusters)
    pass_fail = not clusters and set(before) | set(after) <= {0.0, 1.0}
    return Difference(
        n=n,
        baseline=math.fsum(before) / n,
        candidate=math.fsum(after) / n,
        delta=intervals.mean(tally),
        ci=intervals.difference_interval(tally, effective_n),
        test="mcnemar" if pass_fail else "permutation",
        p_value=significance.mcnemar(improved, regressed)
        if pass_fail
        else significance.paired_permutation(units),
        improved=improved,
        regressed=regressed,
        verdict="inconclusive" if improved or regressed else "identical",
        noise=math.fsum(unit * unit for unit in units) / n,
    )


def unpaired(before: Sequence[float], after: Sequence[float]) -> Difference:
    if not before or not after:
        return Difference()
    a, b, pool = Counter(before), Counter(after), Counter([*before, *after])
    centre = intervals.mean(pool)
    return Difference(
        n=min(len(before), len(after)),
        baseline=intervals.mean(a),
        candidate=intervals.mean(b),
        delta=intervals.mean(b) - intervals.mean(a),
        ci=intervals.unpaired_interval(a, b),
        test="fisher" if set(pool) <= {0.0, 1.0} else "unpaired permutation",
        p_value=significance.unpaired_permutation(before, after),
        noise=2 * math.fsum(count * (value - centre) ** 2 for value, count in pool.items()) / pool.total(),
    )


def give_verdicts(differences: Mapping[str, Difference]) -> None:
    """Call a difference real only if it survives the correction for testing several at once."""
    tested = {name: difference.p_value for name, difference in differences.items() if difference.n}
    for name, adjusted in significance.holm(tested).items():
        difference = differences[name]
        difference.p_adjusted = adjusted
        delta = difference.delta or 0.0
        if abs(delta) <= TOLERANCE:
            continue
        if adjusted < ALPHA:
            difference.verdict = "improved" if delta > 0 else "regressed"
        else:
            needed = significance.cases_needed(delta, difference.noise, alpha=ALPHA / len(tested))
            difference.cases_needed = max(needed, difference.n + 1)
