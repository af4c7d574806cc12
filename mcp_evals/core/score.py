"""A scorer's answer."""

from dataclasses import dataclass
from typing import Any

from mcp_evals.support.errors import ScorerError
from mcp_evals.support.storable import safe_repr
from mcp_evals.support.text import shorten

# The key of a score's metadata under which `field_match` lists each field as [name, right, of].
FIELD_COUNTS = "field_counts"


@dataclass(slots=True)
class Score:
    """A value from 0 to 1, or None to skip. `passed` overrules the scorer's threshold.

    Failures with the same `metadata["cause"]` are grouped together; without it, those with similar reasons.
    """

    value: float | None
    reason: str | None = None
    metadata: dict[str, Any] | None = None
    passed: bool | None = None


def as_score(result: Any) -> Score:
    """Check what a scorer returned. Nothing is clamped: 85 would become full marks."""
    if not isinstance(result, Score):
        return Score(unit_value(result))
    passed = None if result.passed is None else bool(result.passed)
    reason = None if result.reason is None else str(result.reason)
    return Score(unit_value(result.value), reason, result.metadata, passed)


def unit_value(value: Any) -> float | None:
    """A score as a float from 0 to 1, or None for a skip. Anything else is an error."""
    if value is None:
        return None
    # NumPy scalars, fractions and decimals are numbers too; text is not.
    if hasattr(value, "__float__") and not isinstance(value, str | bytes) and not getattr(value, "ndim", 0):
        number = float(value)
        # A cosine of 1.0000001 is only rounding.
        if -1e-6 <= number <= 1 + 1e-6:
            return min(max(number, 0.0), 1.0)
    raise ScorerError(
        f"returned {shorten(safe_repr(value), 80)}, but a score is a bool, a number from 0 to 1, None or "
        'a Score. Record an unbounded measure with fact("name", value).'
    )
