"""Which labels are mistaken for which."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

_MOST_LABELS = 500


def confusion(pairs: Iterable[tuple[str, str]]) -> list[dict[str, Any]]:
    """For each expected label, from (expected, got): recall, precision and what came instead. Worst first.

    Empty if the expectations are too varied to be labels.
    """
    rows: dict[str, Counter[str]] = {}
    predicted: Counter[str] = Counter()
    for expected, got in pairs:
        rows.setdefault(expected, Counter())[got] += 1
        predicted[got] += 1
        if len(rows) > _MOST_LABELS:
            return []
    worst_first = sorted(rows.items(), key=lambda item: (item[1][item[0]] / item[1].total(), item[0]))
    return [
        {
            "label": label,
            "cases": row.total(),
            "correct": row[label],
            "predicted": predicted[label],
            "mistaken_for": dict([item for item in row.most_common(4) if item[0] != label][:3]),
        }
        for label, row in worst_first
    ]
