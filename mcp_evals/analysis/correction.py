"""The pass rate that people would have given, from a judge's verdicts on all cases and their labels on some.

This is prediction-powered inference in its stratified form. Cases are split by the judge's verdict, people's
pass rate is estimated within each part, and the parts are weighted by their sizes. The interval joins each
part's Wilson interval, as Newcombe's interval for a difference does, with the sampling error of the cases.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mcp_evals.analysis.intervals import Interval, Z, wilson

FEWEST_LABELS = 30
# Beyond this share of cases that the labels say nothing about, the interval is too wide to be of use.
MOST_UNKNOWN = 0.25


@dataclass
class Stratum:
    """The cases to which the judge gave one verdict, and people's labels on a random sample of them."""

    cases: int = 0
    passed: int = 0
    failed: int = 0
    # Drawn, but without a label: skipped, or the output has changed since.
    unanswered: int = 0

    @property
    def labels(self) -> int:
        return self.passed + self.failed

    @property
    def drawn(self) -> int:
        return self.labels + self.unanswered


class CorrectedRate(NamedTuple):
    """A corrected pass rate, its 95% interval, and the number of labels behind it."""

    mean: float
    ci: Interval
    labels: int


class _Part(NamedTuple):
    cases: int
    rate: float
    ci: Interval


def corrected_rate(
    strata: Sequence[Stratum], *, crashed: int = 0, outside: int = 0, design_effect: float = 1.0
) -> CorrectedRate | None:
    """People's pass rate over all cases. None if the labels are too few, or speak for too few of the cases.

    `crashed` cases have no output, and fail. `outside` cases had no chance of being drawn. Nothing is assumed
    of those or of unanswered draws: they all fail for the lower bound, and all pass for the upper.
    `design_effect` is how many times more the mean varies because cases come in clusters.
    """
    strata = [stratum for stratum in strata if stratum.cases]
    labels = sum(stratum.labels for stratum in strata)
    if labels < FEWEST_LABELS:
        return None
    inside = sum(stratum.cases for stratum in strata)
    answered = labels / sum(stratum.drawn for stratum in strata)
    if 1 - answered * inside / (inside + outside) > MOST_UNKNOWN:
        return None
    pooled = sum(stratum.passed for stratum in strata) / labels
    rate = sum(one.cases * (one.passed / one.labels if one.labels else pooled) for one in strata) / inside
    mean = rate * (inside + outside) / (inside + outside + crashed)

    def interval_if_unknown_cases(*, pass_: bool) -> Interval:
        parts = [_part(stratum, pooled, unanswered_pass=pass_) for stratum in strata]
        parts += [_Part(crashed, 0, (0, 0)), _Part(outside, pass_, (pass_, pass_))]
        return _joined(parts, design_effect)

    low, high = interval_if_unknown_cases(pass_=False)[0], interval_if_unknown_cases(pass_=True)[1]
    return CorrectedRate(mean, (min(low, mean), max(high, mean)), labels)


def _part(stratum: Stratum, pooled: float, *, unanswered_pass: bool) -> _Part:
    if not stratum.drawn:
        return _Part(stratum.cases, pooled, (0.0, 1.0))
    rate = (stratum.passed + stratum.unanswered * unanswered_pass) / stratum.drawn
    return _Part(stratum.cases, rate, wilson(rate, stratum.drawn))


def _joined(parts: Sequence[_Part], design_effect: float) -> Interval:
    total = sum(part.cases for part in parts)
    mean = sum(part.cases * part.rate for part in parts) / total
    between_parts = sum(part.cases * (part.rate - mean) ** 2 for part in parts) / total
    from_clusters = (design_effect - 1) * mean * (1 - mean)
    sampling = Z * math.sqrt(max(between_parts + from_clusters, 0) / total)
    below = math.hypot(sampling, *(part.cases / total * (part.rate - part.ci[0]) for part in parts))
    above = math.hypot(sampling, *(part.cases / total * (part.ci[1] - part.rate) for part in parts))
    return max(mean - below, 0.0), min(mean + above, 1.0)
