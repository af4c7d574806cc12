"""Tokens and money spent on models."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from itertools import compress
from operator import attrgetter
from typing import Any

# The model of an entry that only counts `unseen` calls.
UNSEEN_MODEL = "(not seen)"
_MOST_UNKNOWN = 8


@dataclass(slots=True)
class Usage:
    """Calls to one model in one role. A cache hit adds only to the `cached` and `saved` counts."""

    model: str
    role: str = "task"
    calls: int = 0
    cached_calls: int = 0
    unpriced_calls: int = 0
    unpriced_cached_calls: int = 0
    input_tokens: int = 0
    output_tokens: int = 0
    cost_usd: float = 0.0
    saved_usd: float = 0.0
    saved_tokens: int = 0
    # Calls, paid or cached, whose token counts are missing or incomplete.
    uncounted_calls: int = 0
    # Calls that we could not read, and trials that may have made some. Each is also an unpriced call.
    unseen: int = 0
    # With replay on, the application's calls that the cache could not answer.
    missed_calls: int = 0
    # With replay off, the application's calls that an earlier run had already paid for.
    repeated_calls: int = 0
    repeated_usd: float = 0.0
    # The part of `cost_usd` that is a guess, so that the budget counts calls which reported no tokens.
    estimated_usd: float = 0.0
    # In words, what `cost_usd` leaves out.
    unknown: Sequence[str] = ()

    def to_json(self) -> dict[str, Any]:
        """The later counts are rare, and are left out when they are 0."""
        counts = zip(_COUNTS, _counts_of(self), strict=True)
        kept = {name: count for name, count in counts if count or name not in _RARE}
        return {"model": self.model, "role": self.role, **kept} | (
            {"unknown": list(self.unknown)} if self.unknown else {}
        )


_FIELDS = [field.name for field in fields(Usage)]
_COUNTS = _FIELDS[2:-1]
_fields_of, _counts_of = attrgetter(*_FIELDS), attrgetter(*_COUNTS)
_RARE = frozenset(_FIELDS[_FIELDS.index("saved_tokens") :])


class Ledger:
    """Usage summed by role and model."""

    def __init__(self, entries: Iterable[Usage] = ()) -> None:
        self._totals: dict[tuple[str, str], Usage] = {}
        self.add_all(entries)

    def __bool__(self) -> bool:
        return bool(self._totals)

    def add(self, usage: Usage) -> None:
        key = (usage.role, usage.model)
        total = self._totals.get(key) or self._totals.setdefault(key, Usage(usage.model, usage.role))
        for name in compress(_COUNTS, _counts_of(usage)):
            setattr(total, name, getattr(total, name) + getattr(usage, name))
        if usage.unknown:
            total.unknown = list(dict.fromkeys([*total.unknown, *usage.unknown]))[:_MOST_UNKNOWN]

    def add_all(self, entries: Iterable[Usage]) -> None:
        for usage in entries:
            self.add(usage)

    def entries(self) -> list[Usage]:
        """Copies, which later calls do not change."""
        return [Usage(*_fields_of(usage)) for usage in self._totals.values()]

    @property
    def tokens(self) -> int:
        return sum(usage.input_tokens + usage.output_tokens for usage in self._totals.values())

    @property
    def known_cost(self) -> float:
        return sum(usage.cost_usd for usage in self._totals.values())

    @property
    def cost(self) -> float | None:
        """None when any call had no price: unknown is not zero."""
        return None if any(usage.unpriced_calls for usage in self._totals.values()) else self.known_cost

    @property
    def least_cost(self) -> float:
        """What was surely spent."""
        return max(sum(usage.cost_usd - usage.estimated_usd for usage in self._totals.values()), 0)

    @property
    def unknown(self) -> list[str]:
        """In words, what `least_cost` leaves out."""
        unpriced = [usage for usage in self._totals.values() if usage.unpriced_calls]
        return list(dict.fromkeys(part for usage in unpriced for part in usage.unknown))


def format_cost(usd: float | None) -> str:
    """Dollars with as many decimals as a small amount needs, or "unknown"."""
    if usd is None:
        return "unknown"
    if usd == 0 or abs(usd) >= 0.1:
        return f"${usd:,.2f}"
    if abs(usd) < 0.000001:
        return "<$0.000001"
    digits = f"{usd:.4f}" if abs(usd) >= 0.001 else f"{usd:.6f}"
    return "$" + digits[:4] + digits[4:].rstrip("0")
