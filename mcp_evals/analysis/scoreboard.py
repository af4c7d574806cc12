"""Per-scorer statistics over cases."""

import json
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from mcp_evals.analysis import intervals

# Distinct rows are counted before they are parsed, in portions that bound the memory used.
_PORTION = 20_000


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
        self._pending[scores, marks] += 1
        if len(self._pending) >= _PORTION:
            self._settle()

    def add_to_cluster(self, scores: str, cluster: Hashable) -> None:
        for name, value in json.loads(scores).items():
            self._clustered[name][0].append(value)
            self._clustered[name][1].append(cluster)

    def _settle(self) -> None:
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
                for key in [f"{mark}:{item}" for item in value] if isinstance(value, list) else [mark]:
                    self.marks[key] += count
        self._pending.clear()

    def statistics(self) -> dict[str, dict[str, Any]]:
        self._settle()
        return {name: self._of(name, tally) for name, tally in self._tallies.items()}

    def _of(self, name: str, tally: Counter[float]) -> dict[str, Any]:
        scored = tally.total()
        skipped = self.cases - scored - self._unscored_errors[name]
        found: dict[str, Any] = {"scored": scored, "errors": self._errors[name], "skipped": skipped}
        if scored:
            values, clusters = self._clustered.get(name, ((), ()))
            found |= spread(tally) | {
                "ci": intervals.mean_interval(
                    tally, intervals.effective_size(values, clusters) if values else None
                ),
                "clusters": len(set(clusters)) or None,
            }
        return found


def spread(tally: intervals.Tally) -> dict[str, float]:
    return {
        "mean": intervals.mean(tally),
        "min": min(tally),
        "max": max(tally),
        "p50": intervals.quantile(tally, 0.5),
        "p95": intervals.quantile(tally, 0.95),
    }


def metadata_values(metadata: str | None, key: str) -> Sequence[str]:
    """What a case's metadata holds under a key, which may be dotted, as labels. A list gives several."""
    value: Any = json.loads(metadata) if metadata else {}
    for part in [key] if isinstance(value, dict) and key in value else key.split("."):
        value = value.get(part) if isinstance(value, dict) else None
    items = [] if value is None else value if isinstance(value, list) else [value]
    return list(dict.fromkeys(item if isinstance(item, str) else json.dumps(item) for item in items))


class FactTotals:
    """Sums of numeric facts. An enricher's are named `enricher.fact`."""

    def __init__(self) -> None:
        self._totals: dict[str, list[float]] = {}

    def add(self, facts: dict[str, Any], prefix: str = "") -> None:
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
        return {
            name: {"total": total, "mean": total / n, "cases": n} for name, (total, n) in self._totals.items()
        }
