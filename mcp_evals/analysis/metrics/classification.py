"""Precision, recall and F1 from counts of labels, with scikit-learn's definitions."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from mcp_evals.analysis.metrics.labels import Labelled, LabelReader
from mcp_evals.core.metric import Average, LabelSettings
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.text import listing, show

# Counts are sums of fractions where there are several trials, so zero is not exact.
_NOTHING = 1e-9
_TRUE_AND_FALSE = ({"true", "false"}, {"True", "False"}, {"1", "0"})


class Counts(NamedTuple):
    """How often a label was given rightly, given at all, and expected."""

    hits: float = 0.0
    given: float = 0.0
    expected: float = 0.0

    def plus(self, other: "Counts", times: float = 1.0) -> "Counts":
        """These counts with the others added that many times."""
        return Counts(
            self.hits + times * other.hits,
            self.given + times * other.given,
            self.expected + times * other.expected,
        )


ByLabel = dict[str, Counts]
_NONE = Counts()


def summed(parts: Iterable[tuple[Mapping[str, Counts], float]]) -> ByLabel:
    """The total of counts, each with the number of times that it is added."""
    total: ByLabel = {}
    for counts, times in parts:
        for label, one in counts.items():
            total[label] = total.get(label, _NONE).plus(one, times)
    return total


@dataclass(frozen=True)
class Formula:
    """One metric, with its average and its positive class settled."""

    kind: str
    average: Average
    positive: str | None = None

    @classmethod
    def of(
        cls, kind: str, settings: LabelSettings, reader: LabelReader, cases: Collection[Labelled]
    ) -> "Formula":
        """The formula for these cases, whose labels decide what the settings leave open."""
        expected = {label for case in cases for label in case.expected}
        if settings["positive"] is not None:
            positive = reader.label(settings["positive"])
            if positive not in expected and not any(
                positive in (one or ()) for case in cases for one in case.given
            ):
                raise ScorerError(
                    f"No case expects or was given positive={show(settings['positive'])}. The labels are "
                    f"{listing(map(show, sorted(expected)), 8)}."
                )
            return cls(kind, "binary", positive)
        pair = next((pair for pair in _TRUE_AND_FALSE if expected <= pair), None)
        if pair and settings["average"] in (None, "binary"):
            # Of each pair, the true one sorts last.
            return cls(kind, "binary", max(pair))
        if settings["average"] == "binary":
            raise ScorerError(
                f"Name the class to score with positive=: {listing(map(show, sorted(expected)), 8)}."
            )
        return cls(kind, settings["average"] or "macro")

    def counts_of(self, case: Labelled) -> ByLabel:
        """Its trials share the weight of one case."""
        trials = Counter(case.given).items()
        return summed(
            (self._of_trial(case.expected, given), times / len(case.given)) for given, times in trials
        )

    def _of_trial(self, expected: frozenset[str], given: frozenset[str] | None) -> ByLabel:
        if self.positive is not None:
            is_expected = self.positive in expected
            # With two classes, the wrong answer is the other one.
            is_given = not is_expected if given is None else self.positive in given
            return {self.positive: Counts(is_expected and is_given, is_given, is_expected)}
        if self.average == "micro":
            wrong_or_given = 1 if given is None else len(given)
            return {"": Counts(len(expected & (given or set())), wrong_or_given, len(expected))}
        if given is None:
            # A miss lowers recall and F1. Precision would not notice it, so there it is a wrong answer too.
            return dict.fromkeys(expected, Counts(0, self.kind == "precision", 1))
        return {
            label: Counts(label in expected and label in given, label in given, label in expected)
            for label in expected | given
        }

    def out_of(self, counts: Counts) -> float:
        """What a label's hits are divided by."""
        if self.kind == "f1":
            return (counts.given + counts.expected) / 2
        return counts.given if self.kind == "precision" else counts.expected

    def weight(self, counts: Counts) -> float:
        """A label's weight in the average. One that is neither expected nor given has none."""
        if self.average == "weighted":
            return counts.expected
        return float(counts.given + counts.expected > _NOTHING)

    def weighted_score(self, counts: Counts) -> float:
        """A label's score times its weight. With nothing to divide by, the score is 0."""
        out_of = self.out_of(counts)
        return self.weight(counts) * counts.hits / out_of if out_of > _NOTHING else 0.0


class Totals:
    """A metric's value on some counts, and on counts that differ from them in a few labels."""

    def __init__(self, formula: Formula, counts: ByLabel) -> None:
        self._formula, self._counts = formula, counts
        self._scores = {label: formula.weighted_score(one) for label, one in counts.items()}
        self._weights = {label: formula.weight(one) for label, one in counts.items()}
        self._score, self._weight = math.fsum(self._scores.values()), math.fsum(self._weights.values())
        self.value = self.value_with({}, 0)

    def value_with(self, change: Mapping[str, Counts], times: float) -> float:
        """The value once `change` is added that many times. It takes no longer for more labels or cases."""
        score, weight, formula = self._score, self._weight, self._formula
        for label, one in change.items():
            counts = self._counts.get(label, _NONE).plus(one, times)
            score += formula.weighted_score(counts) - self._scores.get(label, 0.0)
            weight += formula.weight(counts) - self._weights.get(label, 0.0)
        return min(max(score / weight, 0.0), 1.0) if weight > _NOTHING else 0.0

    def most_cases(self) -> float:
        """How many cases of a plain pass rate it can be worth. A rare class with no miss so far caps that."""
        spread = math.fsum(
            weight**2 / max(self._formula.out_of(self._counts[label]), 1)
            for label, weight in self._weights.items()
        )
        return self._weight**2 / spread if spread else 1.0
