"""Per-scorer statistics over cases."""

import json
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

from mcp_evals.analysis import intervals

# Distinct rows are counted before they are parsed, in portions that bound the memory used.
_PORTION = 20_000


class Spread(NamedTuple):
    """Where a set of numbers lies."""

    mean: float
    min: float
    max: float
    p50: float
    p95: float


class Statistics(NamedTuple):
    """One scorer over some cases. With no case scored, only the counts are set."""

    scored: int
    errors: int
    skipped: int
    mean: float | None = None
    min: float | None = None
    max: float | None = None
    p50: float | None = None
    p95: float | None = None
    ci: intervals.Interval | None = None
    clusters: int | None = None


class Scoreboard:
    """Fed with each case's `scores` and `marks`, as the JSON text that history holds."""

    def __init__(self, scorers: Iterable[str]) -> None:
        self.cases = 0
        self.marks: Counter[str] = Counter()
        self._tallies: dict[str, Counter[float]] = {name: Counter() for name in scorers}
        self._errors: Counter[str] = Counter()
        self._unscored_errors: Counter[str] = Counter()
        self._pending: Counter[tuple[str, str | None]] = Counter()
        self._clustered: dict[str, tuple[list[float], list[Hashable]]] = defaultdict(lambda: ([], []))

    def add(self, scores: str, marks: str | None) -> None:
        """Count one case."""
        self._pending[scores, marks] += 1
        if len(self._pending) >= _PORTION:
            self._count_pending()

    def add_to_cluster(self, scores: str, cluster: Hashable) -> None:
        """Say which cluster a case that was added belongs to, so that the intervals allow for it."""
        for name, value in json.loads(scores).items():
            self._clustered[name][0].append(value)
            self._clustered[name][1].append(cluster)

    def _count_pending(self) -> None:
        for (scores_text, marks_text), count in self._pending.items():
            scores, marks = json.loads(scores_text), json.loads(marks_text) if marks_text else {}
            self.cases += count
            for name, value in scores.items():
                tally = self._tallies.setdefault(name, Counter())
                # Beyond this many distinct values, five decimals keep the tally small.
                tally[value if len(tally) < 100_000 else round(value, 5)] += count
            for name in marks.pop("scorer_errors", ()):
                self._errors[name] += count
                self._unscored_errors[name] += count * (name not in scores)
            for mark, value in marks.items():
                if isinstance(value, list):
                    self.marks.update({f"{mark}:{item}": count for item in value})
                else:
                    self.marks[mark] += count * value
        self._pending.clear()

    def statistics(self) -> dict[str, Statistics]:
        """By scorer. It also completes `cases` and `marks`."""
        self._count_pending()
        return {name: self._of(name, tally) for name, tally in self._tallies.items()}

    def _of(self, name: str, tally: Counter[float]) -> Statistics:
        scored = tally.total()
        counts = Statistics(scored, self._errors[name], self.cases - scored - self._unscored_errors[name])
        if not scored:
            return counts
        values, clusters = self._clustered.get(name, ((), ()))
        effective_size = intervals.effective_size(values, clusters) if values else None
        return counts._replace(
            **spread(tally)._asdict(),
            ci=intervals.mean_interval(tally, effective_size),
            clusters=len(set(clusters)) or None,
        )


def spread(tally: intervals.Tally) -> Spread:
    """Of a tally that is not empty."""
    median, high = (intervals.quantile(tally, share) for share in (0.5, 0.95))
    return Spread(intervals.mean(tally), min(tally), max(tally), median, high)


def metadata_values(metadata: str | None, key: str) -> Sequence[str]:
    """What a case's metadata holds under a key, which may be dotted, as labels. A list gives several."""
    value: Any = json.loads(metadata) if metadata else {}
    path = [key] if isinstance(value, dict) and key in value else key.split(".")
    for part in path:
        value = value.get(part) if isinstance(value, dict) else None
    if value is None:
        return []
    items = value if isinstance(value, list) else [value]
    return list(dict.fromkeys(item if isinstance(item, str) else json.dumps(item) for item in items))


class FactTotals:
    """Sums of numeric facts. An enricher's are named `enricher.fact`."""

    def __init__(self) -> None:
        self._totals: dict[str, list[float]] = {}

    def add(self, facts: dict[str, Any], prefix: str = "") -> None:
        """Count one case's facts."""
        for name, value in facts.items():
            if isinstance(value, dict) and not prefix:
                self.add(value, f"{name}.")
            elif isinstance(value, int | float) and (
                prefix + name in self._totals or len(self._totals) < 200
            ):
                total = self._totals.setdefault(prefix + name, [0, 0])
                total[0] += value if abs(value) < 1e300 else 0
                total[1] += 1

    def totals(self) -> dict[str, dict[str, float]]:
        """The total and the mean of each fact, and how many cases have it."""
        return {
            name: {"total": total, "mean": total / n, "cases": n} for name, (total, n) in self._totals.items()
        }
