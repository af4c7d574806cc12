"""Ways to reduce a case's trials to one value. Any function from a list of floats to a float also serves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mcp_evals.support import limits
from mcp_evals.support.errors import ScorerError

Aggregation = Callable[[Sequence[float]], float]


@dataclass(frozen=True)
class Mean:
    """The average of a case's trials, which is the default."""

    def __call__(self, values: Sequence[float]) -> float:
        return math.fsum(values) / len(values)


@dataclass(frozen=True)
class Median:
    """The middle score of a case's trials, which one outlier does not move."""

    def __call__(self, values: Sequence[float]) -> float:
        ordered = sorted(values)
        return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


@dataclass(frozen=True)
class DrawOfTrials:
    """An aggregation over `k` trials drawn from those that ran; all of them by default."""

    k: int | None = None
    threshold: float = 1.0

    def __post_init__(self) -> None:
        if self.k is not None:
            limits.check_count("k", self.k, limits.TRIALS)
        limits.check_fraction("threshold", self.threshold)

    def _chance_that_all(self, passed: bool, values: Sequence[float]) -> float:
        k = self.k or len(values)
        if k > len(values):
            raise ScorerError(f"{self!r} needs {k} scored trials and this case has {len(values)}.")
        alike = sum((value >= self.threshold) == passed for value in values)
        return math.comb(alike, k) / math.comb(len(values), k)


class PassAtK(DrawOfTrials):
    """The chance that any of k trials passes: the unbiased estimator of Chen et al. 2021."""

    def __call__(self, values: Sequence[float]) -> float:
        return 1 - self._chance_that_all(False, values)


class PassHatK(DrawOfTrials):
    """The chance that all of k trials pass: pass^k of Yao et al. 2024."""

    def __call__(self, values: Sequence[float]) -> float:
        return self._chance_that_all(True, values)


def depends_on_count(aggregate: Aggregation) -> bool:
    """Whether more trials change what it measures, as they do for the best of all trials."""
    if isinstance(aggregate, DrawOfTrials):
        return aggregate.k is None
    return not isinstance(aggregate, Mean)
