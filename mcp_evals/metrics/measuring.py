"""Calls a user's own metric on a run's cases, and again with each group of them left out.

The front cannot call it, yet needs an interval and a test against another run. These values give it both.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from itertools import compress
from typing import Any, NamedTuple

from mcp_evals.core.metric import OwnMetric, OwnResult
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.text import show

_MOST_GROUPS, _FEWEST_GROUPS = 100, 20
# Between those two, the number of groups keeps the trials that the function reads in all near this.
_TRIALS_READ = 500_000


@dataclass(slots=True)
class Outcome:
    """One trial of one case, as a metric's `cases` holds it. If the task errored, `output` is None."""

    id: str
    input: Any
    # None also where the case has none.
    expected: Any
    output: Any
    error: str | None
    metadata: dict[str, Any]
    scores: dict[str, float | None]
    trial: int

    def __getitem__(self, field: str) -> Any:
        """So that it can be read like a case in a run's JSON."""
        return getattr(self, field)


class MeasuredCase(NamedTuple):
    """A case's trials, with what pairs it with the same case in another run."""

    outcomes: list[Outcome]
    # Its cluster, or else its id.
    unit: str
    # Text that is equal for the same id and expectation, and for the same outputs and scores.
    question: str
    answer: str
    has_expected: bool = True


def measure(
    metric: OwnMetric, cases: Sequence[MeasuredCase], alive: Callable[[], None] | None = None
) -> OwnResult:
    """The function's values. What it raises is passed on, and `alive` is called before each call."""
    members: dict[str, list[MeasuredCase]] = defaultdict(list)
    for case in cases:
        members[case.unit].append(case)
    # Dealt out in the order of a hash, the groups depend on neither the data's order nor its labels.
    units = sorted(members, key=lambda unit: _hash([unit]))
    trials = sum(len(case.outcomes) for case in cases)
    count = min(len(units), max(min(_TRIALS_READ // trials, _MOST_GROUPS), _FEWEST_GROUPS))
    group_of = {unit: place % count for place, unit in enumerate(units)}

    outcomes = [outcome for case in cases for outcome in case.outcomes]
    groups = [group_of[case.unit] for case in cases for _ in case.outcomes]
    columns = [
        outcomes if name == "cases" else [outcome[name] for outcome in outcomes] for name in metric.columns
    ]

    def value_without(left_out: int | None) -> float:
        if alive:
            alive()
        kept = [group != left_out for group in groups]
        return _number(metric.function(*(list(compress(column, kept)) for column in columns)))

    value = value_without(None)
    return OwnResult(
        value=value,
        cases=len(cases),
        without_each_group=[value_without(group) for group in range(count)] if count > 1 else [value],
        group_hashes=[
            _hash(
                sorted(case.question + case.answer for unit in units[group::count] for case in members[unit])
            )
            for group in range(count)
        ],
        cases_hash=_hash(sorted(f"{case.question} {case.unit}" for case in cases)),
        units=len(units),
    )


def _hash(texts: list[str]) -> str:
    return blake2b("\n".join(texts).encode(errors="backslashreplace"), digest_size=6).hexdigest()


def _number(value: Any) -> float:
    is_number = hasattr(value, "__float__") and not isinstance(value, str) and not getattr(value, "ndim", 0)
    if not is_number or not math.isfinite(value):
        raise ScorerError(f"returned {show(value)}, but a metric is one finite number.")
    return float(value)
