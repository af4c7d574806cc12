"""Which labels are mistaken for which."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

_MOST_LABELS = 500


class LabelCounts(NamedTuple):
    """How often one label was expected, given rightly and given at all, and what came instead."""

    label: str
    cases: int
    correct: int
    predicted: int
    mistaken_for: dict[str, int]


def confusion(pairs: Iterable[tuple[str, str]]) -> list[LabelCounts]:
    """The counts of each expected label, from pairs of (expected, got). Worst first.

    Empty if the expectations are too varied to be labels.
    """
    given: dict[str, Counter[str]] = {}
    predicted: Counter[str] = Counter()
    for expected, got in pairs:
        given.setdefault(expected, Counter())[got] += 1
        predicted[got] += 1
        if len(given) > _MOST_LABELS:
            return []
    found = []
    for label, answers in given.items():
        mistakes = [(other, count) for other, count in answers.most_common(4) if other != label]
        found.append(
            LabelCounts(label, answers.total(), answers[label], predicted[label], dict(mistakes[:3]))
        )
    return sorted(found, key=lambda one: (one.correct / one.cases, one.label))
