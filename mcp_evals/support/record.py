"""A base for typed data that is stored as JSON or sent between processes."""

from collections.abc import Mapping
from typing import Any, Self, dataclass_transform

# The default of a field that holds a mapping. It is shared, so its type offers no way to change it.
EMPTY: Mapping[Any, Any] = {}


@dataclass_transform(kw_only_default=True)
class Record:
    """Fields are declared and type-checked as in a dataclass, but an instance holds only those that were set.

    So its JSON leaves the defaults out, and JSON from before a field existed reads as that field's default.
    Unlike a dataclass, it costs no time at import and next to none for each trial.
    """

    def __init__(self, **fields: Any) -> None:
        self.__dict__ = fields

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**stored)

    def to_json(self) -> dict[str, Any]:
        return vars(self).copy()

    def replace(self, **changes: Any) -> Self:
        return type(self)(**vars(self) | changes)

    def _values(self) -> dict[str, Any]:
        declared = (name for kind in type(self).__mro__ for name in getattr(kind, "__annotations__", ()))
        return {name: getattr(self, name) for name in declared}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record) and type(other) is type(self) and other._values() == self._values()

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({fields})"
