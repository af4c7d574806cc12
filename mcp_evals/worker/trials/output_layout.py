"""Records the types that JSON loses, such as tuples, dates and models, and rebuilds a value from them.

A layout is None for what JSON holds as it is. Otherwise it is `[class, parts]`, where `parts` has the
layouts of those items or fields that need one, by their index or name, or `{"*": layout}` for all items.
"""

import ast
import dataclasses
import enum
import functools
import importlib
import json
import math
import re
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta
from typing import Any

from mcp_evals.core.file_store import FileStore
from mcp_evals.support import limits
from mcp_evals.support.media import is_reference
from mcp_evals.support.storable import stored_fields

Layout = list[Any] | None

_KEPT_BY_JSON = frozenset((str, int, bool, type(None)))
_TIMEDELTA = re.compile(r"(?:(-?\d+) days?, )?(\d+):(\d+):([\d.]+)")
_OUR_CLASS = re.compile(r'(?<=\[")mcp_evals\.[\w.]+:\w+(?=")')
_MOST_CONTAINERS = 100_000
_EVERY_ITEM = "*"


class TooComplex(Exception):
    """The value is too deep or too large to describe, as one that holds itself is."""


def layout_of(value: Any) -> Layout:
    return None if type(value) in _KEPT_BY_JSON else _Describing().layout(value, 0)


class _Describing:
    containers = 0

    def layout(self, value: Any, depth: int) -> Layout:
        kind = type(value)
        if kind in _KEPT_BY_JSON or (kind is float and math.isfinite(value)):
            return None
        self.containers += 1
        if depth > limits.NESTING_DEPTH or self.containers > _MOST_CONTAINERS:
            raise TooComplex
        name = _name_of(kind)
        if isinstance(value, list | tuple | deque | set | frozenset):
            items = [self.layout(item, depth + 1) for item in value]
            if items and items[0] and all(item == items[0] for item in items):
                return [name, {_EVERY_ITEM: items[0]}]
            parts = {str(index): item for index, item in enumerate(items) if item}
            return None if kind is list and not parts else [name, parts]
        fields = _fields_of(value)
        parts = {str(key): part for key, item in fields.items() if (part := self.layout(item, depth + 1))}
        if all(type(key) is str for key in fields):
            return None if kind is dict and not parts else [name, parts]
        # JSON's keys are text, so the layouts are listed by position: those of the keys, then the items'.
        return [name, {}, self.layout(list(fields), depth + 1), self.layout(list(fields.values()), depth + 1)]


def _fields_of(value: Any) -> Mapping[Any, Any]:
    if isinstance(value, Mapping):
        return value
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return stored_fields(value)
    kind: Any = type(value)
    if hasattr(kind, "model_dump") or kind.__repr__ is object.__repr__:
        return {
            name: item for name, item in getattr(value, "__dict__", {}).items() if not name.startswith("_")
        }
    return {}


def _name_of(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


def find_class(name: str) -> Any:
    module, _, qualified = name.partition(":")
    return functools.reduce(getattr, qualified.split("."), importlib.import_module(module))


def with_current_names(layout: Layout) -> Layout:
    """A stored layout, with those of our classes that have moved since under the names that they have now."""
    renamed: Layout = json.loads(
        _OUR_CLASS.sub(lambda found: _name_of(find_class(found[0])), json.dumps(layout))
    )
    return renamed


def rebuild(stored: Any, layout: Layout, files: FileStore) -> Any:
    """The best attempt, which the caller must check. It raises for a class that it cannot make."""
    if layout is None:
        return stored
    if is_reference(stored):
        return files.restore(stored)
    name, parts, *by_position = layout
    kind = find_class(name)
    if by_position:
        keys = [_key(key) for key in stored]
        keys, items = (
            rebuild(keys, by_position[0], files),
            rebuild(list(stored.values()), by_position[1], files),
        )
        return _from_fields(kind, dict(zip(keys, items, strict=True)))
    if issubclass(kind, enum.Enum):
        return kind(stored)
    if isinstance(stored, dict):
        return _from_fields(kind, {key: rebuild(item, parts.get(key), files) for key, item in stored.items()})
    if isinstance(stored, list):
        items = [
            rebuild(item, parts.get(str(index), parts.get(_EVERY_ITEM)), files)
            for index, item in enumerate(stored)
        ]
        if name == "numpy:ndarray":
            return find_class("numpy:array")(items)
        return kind(*items) if hasattr(kind, "_fields") else kind(items)
    return _from_text(kind, stored)


def _key(text: str) -> Any:
    """A key that is not text is stored as its JSON."""
    with suppress(ValueError):
        return json.loads(text)
    return text


def _from_fields(kind: Any, fields: dict[Any, Any]) -> Any:
    if issubclass(kind, dict):
        made = kind()
        made.update(fields)
        return made
    if hasattr(kind, "model_construct"):
        # Without validators, which have run once already and might change the values again.
        return kind.model_construct(**fields)
    made = object.__new__(kind)
    for name, value in fields.items():
        object.__setattr__(made, name, value)
    return made


def _from_text(kind: Any, stored: Any) -> Any:
    if issubclass(kind, bytes | bytearray):
        return kind(ast.literal_eval(stored))
    if issubclass(kind, timedelta) and (found := _TIMEDELTA.fullmatch(stored)):
        days, hours, minutes, seconds = (float(part or 0) for part in found.groups())
        return kind(days=days, hours=hours, minutes=minutes, seconds=seconds)
    return kind.fromisoformat(stored) if hasattr(kind, "fromisoformat") else kind(stored)
