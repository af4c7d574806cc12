"""Scorers for sets and ranked lists, as retrieval returns."""

from collections.abc import Callable, Iterable
from typing import Any, Unpack

from mcp_evals.core import limits
from mcp_evals.core.errors import ScorerError
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer, ScorerOptions, built_in
from mcp_evals.core.storable import canonical, to_plain
from mcp_evals.core.text import listing, show
from mcp_evals.scorers.values import mismatch, parsed

Key = str | Callable[[Any], Any] | None


def _items(value: Any, key: Key) -> list[str]:
    """As text, so that the id 7 matches the cell "7". Text is a JSON list, or items between commas."""
    if isinstance(value, str):
        listed = parsed(value)
        value = (
            listed
            if isinstance(listed, list)
            else [part.strip() for part in value.split(",") if part.strip()]
        )
    elif value is None:
        value = []
    elif isinstance(value, dict) or not isinstance(value, Iterable) or hasattr(value, "model_dump"):
        value = [value]
    plain = (to_plain(_identity(item, key)) for item in value)
    return [item if isinstance(item, str) else canonical(item) for item in plain]


def _identity(item: Any, key: Key) -> Any:
    if key is None or isinstance(item, str | int | float):
        return item
    if callable(key):
        return key(item)
    try:
        return item[key] if isinstance(item, dict) else getattr(item, key)
    except (KeyError, AttributeError):
        raise ScorerError(f"{show(item)} has no {key!r}. Pass the key= that identifies an item.") from None


def set_match(*, key: Key = None, **options: Unpack[ScorerOptions]) -> Scorer:
    """The same items as `expected`, in any order: those in both, as a share of those in either."""

    def score(output: Any, expected: Any) -> Score:
        got, wanted = set(_items(output, key)), set(_items(expected, key))
        if got == wanted:
            return Score(1.0)
        parts = [
            f"{label} {listing(sorted(items), 5)}"
            for label, items in (("missing", wanted - got), ("extra", got - wanted))
            if items
        ]
        return Score(
            len(got & wanted) / len(got | wanted),
            f"{mismatch(sorted(wanted), sorted(got))}: {'; '.join(parts)}",
        )

    return built_in("set_match", score, options)


def precision_at_k(k: int, *, key: Key = None, **options: Unpack[ScorerOptions]) -> Scorer:
    """The share of the first `k` places that hold an item of `expected`. An empty place counts as a miss."""
    limits.check_count("k", k, 1_000_000)

    def score(output: Any, expected: Any) -> Score:
        return _at_k(_items(output, key)[:k], _items(expected, key), k, k)

    return built_in("precision_at_k", score, options)


def recall_at_k(k: int, *, key: Key = None, **options: Unpack[ScorerOptions]) -> Scorer:
    """The share of `expected` that is among the first `k` items. Skipped when nothing is expected."""
    limits.check_count("k", k, 1_000_000)

    def score(output: Any, expected: Any) -> Score:
        wanted = _items(expected, key)
        return _at_k(_items(output, key)[:k], wanted, k, len(set(wanted)))

    return built_in("recall_at_k", score, options)


def _at_k(top: list[str], wanted: list[str], k: int, out_of: int) -> Score:
    if not wanted:
        return Score(None, "no item is expected")
    hits = len(set(top) & set(wanted))
    return Score(
        hits / out_of,
        None if hits == out_of else f"expected {show(wanted)} in the first {k}, got {show(top)}",
    )
