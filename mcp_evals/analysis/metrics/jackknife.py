"""Intervals for any figure, from its values with each independent unit left out in turn (Tukey 1958).

Nothing is drawn at random, and equal units are worked out once, so many cases cost no more than few.
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from mcp_evals.analysis import intervals
from mcp_evals.analysis.difference import Difference
from mcp_evals.analysis.intervals import Interval, Z
from mcp_evals.analysis.significance import TOLERANCE

# The figure without one unit, and for how many units it is that.
LeftOut = Mapping[float, int]


class Estimate(NamedTuple):
    """A metric's value over `cases`, with its 95% interval."""

    value: float
    ci: Interval
    cases: int


def variance(left_out: LeftOut) -> float:
    """The variance of the figure. For a pass rate p over n cases it is p(1 - p)/n."""
    units, centre = sum(left_out.values()), intervals.mean(left_out)
    return ((units - 1) / units) ** 2 * math.fsum(
        count * (value - centre) ** 2 for value, count in left_out.items()
    )


def bias(value: float, left_out: LeftOut) -> float:
    """How far the figure tends to lie from the truth, as macro F1 lies low when classes have few cases."""
    return (sum(left_out.values()) - 1) * (intervals.mean(left_out) - value)


def allowance(units: int) -> float:
    """How much a variance that is estimated from few units must be raised: Student's t in place of z."""
    return (intervals.t_quantile(max(units - 1, 1)) / Z) ** 2 * units / max(units - 1, 1)


def share_interval(value: float, spread: float, most_cases: float) -> Interval:
    """Wilson's interval for a figure from 0 to 1, at the number of cases that would have this variance."""
    cases = value * (1 - value) / spread if spread > TOLERANCE**2 and 0 < value < 1 else most_cases
    return intervals.wilson(value, max(min(cases, most_cases), 1e-3))


def contributions(delta: float, left_out: LeftOut) -> dict[float, float]:
    """Each unit's own change, by its key in `left_out`. For a pass rate these are -1, 0 and 1."""
    units, centre = sum(left_out.values()), intervals.mean(left_out)
    found = {value: delta + (units - 1) * (centre - value) for value in left_out}
    return {value: change if abs(change) > TOLERANCE else 0.0 for value, change in found.items()}


def change_interval(delta: float, left_out: LeftOut, effective_units: float | None = None) -> Interval:
    """The interval that a scorer's change gets, over the units' contributions."""
    changes = contributions(delta, left_out)
    scale = max(1.0, *map(abs, changes.values()))
    tally: Counter[float] = Counter()
    for value, count in left_out.items():
        tally[changes[value] / scale] += count
    low, high = intervals.difference_interval(tally, effective_units)
    return low * scale, high * scale


def unpaired(before: Estimate, after: Estimate) -> Difference:
    """The change between runs of different cases, from each one's own interval (Newcombe 1998)."""
    delta = after.value - before.value
    down = math.hypot(after.value - after.ci[0], before.ci[1] - before.value)
    up = math.hypot(after.ci[1] - after.value, before.value - before.ci[0])
    standard_error = (down if delta > 0 else up) / Z
    cases = min(before.cases, after.cases)
    return Difference(
        n=cases,
        baseline=before.value,
        candidate=after.value,
        delta=delta,
        ci=(delta - down, delta + up),
        test="unpaired jackknife",
        p_value=math.erfc(abs(delta) / standard_error / math.sqrt(2)) if standard_error else 1.0,
        noise=cases * standard_error**2,
    )
