"""One input to evaluate, with what is expected of it."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mcp_evals.support.errors import DataError
from mcp_evals.support.text import listing, show


class _Marker(enum.Enum):
    ABSENT = "ABSENT"
    TODO = "TODO"

    def __repr__(self) -> str:
        return self.name


ABSENT: Any = _Marker.ABSENT
"""The `expected` of a case that has none. It differs from None, 0, False and ""."""

TODO: Any = _Marker.TODO
"""Stands for an input or expectation that is still to be written. Such a case is skipped."""


@dataclass(slots=True, init=False)
class Case:
    """An input for the task, the `expected` answer if there is one, and any `metadata` to group results by.

    Runs are compared by `id`. Without one, a case is identified by the content of its input.
    """

    input: Any
    expected: Any
    metadata: dict[str, Any]
    id: str | None

    def __init__(
        self,
        input: Any,
        expected: Any = ABSENT,
        metadata: Mapping[str, Any] | None = None,
        id: str | int | None = None,
    ) -> None:
        if metadata is not None and not isinstance(metadata, dict | Mapping):
            raise DataError(
                f'A case\'s metadata must be a dict such as {{"note": ...}}, not {show(metadata)}.'
            )
        self.input = input
        self.expected = expected
        self.metadata = dict(metadata) if metadata else {}
        # Kept as given until the run is planned, so that a clash of 1 with "1" can name both.
        self.id = id  # type: ignore[assignment]

    @property
    def has_expected(self) -> bool:
        """Whether the case has an expectation, which may be None."""
        return self.expected is not ABSENT

    @property
    def unfilled(self) -> bool:
        """Whether the input or the expectation still holds a `TODO`."""
        return _holds_todo(self.expected) or _holds_todo(self.input)


def _holds_todo(value: Any, depth: int = 0) -> bool:
    kind = type(value)
    if depth > 4 or (kind is not dict and kind is not list):
        return value is TODO
    items = value.values() if kind is dict else value[:50]
    return any(_holds_todo(item, depth + 1) for item in items)


def as_case(item: Any) -> Case:
    """A `Case` from a `Case` or a dict, whose other keys become metadata."""
    if isinstance(item, Case):
        return item
    if not isinstance(item, dict | Mapping):
        raise DataError(
            f"Each item of data must be a Case or a dict, not {type(item).__name__} {show(item)}. "
            "Write Case(input, expected)."
        )
    if "input" not in item:
        raise DataError(
            f'A case needs the key "input", and this one has {listing(item)}. '
            "Rename the key, or build Case(input=..., expected=...) from the row."
        )
    extra = {key: value for key, value in item.items() if key not in ("input", "expected", "id")}
    if isinstance(extra.get("metadata"), dict) or extra.get("metadata", ABSENT) is None:
        nested = extra.pop("metadata") or {}
        extra = {**nested, **extra}
    return Case(item["input"], item.get("expected", ABSENT), extra, item.get("id"))
