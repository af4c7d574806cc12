"""Turns any Python value into readable JSON data, without ever failing."""

import dataclasses
import enum
import json
import math
import re
from collections import deque
from collections.abc import Mapping
from typing import Any

import orjson

from mcp_evals.core import limits
from mcp_evals.core.redaction import redact

CUT_MARK = "… [cut: "

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_SURROGATE = re.compile("[\ud800-\udfff]")
_encode = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), check_circular=False).encode
_encode_sorted = json.JSONEncoder(sort_keys=True, separators=(",", ":"), check_circular=False).encode
_TEXT, _AS_THEY_ARE = frozenset([str]), frozenset([str, bool, type(None)])
# Shared references can make a small object unfold into an enormous tree.
_MOST_CONTAINERS = 1_000_000


def to_plain(value: Any) -> Any:
    """The value as dicts, lists, strings, numbers, booleans and None."""
    if type(value) in _AS_THEY_ARE:
        return value
    return value.copy() if _is_flat(value) else _Flattening().plain(value)


def _is_flat(value: Any) -> bool:
    """Most containers hold only text, and need no watch for cycles."""
    if type(value) is dict:
        return _TEXT.issuperset(map(type, value)) and _AS_THEY_ARE.issuperset(map(type, value.values()))
    return type(value) is list and _AS_THEY_ARE.issuperset(map(type, value))


def encode(plain: Any) -> str:
    """Compact JSON text of plain data, fit for SQLite and UTF-8."""
    try:
        return orjson.dumps(plain).decode()
    except TypeError:
        # It refuses lone surrogates and integers of over 64 bits.
        text = _encode(plain)
    return text if text.isascii() else _SURROGATE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def canonical(value: Any) -> str:
    """Text that is equal for equal content, whatever the order of keys."""
    return _encode_sorted(to_plain(value))


def valid_text(text: str) -> str:
    """The text with lone surrogates, which UTF-8 cannot hold, spelled out."""
    return text if text.isascii() else text.encode("utf-8", "backslashreplace").decode()


def to_stored(value: Any, most: int = limits.STORED_CHARACTERS) -> Any:
    """Plain data within the size that history keeps; beyond it, the start as text with a visible mark."""
    if type(value) is str and len(value) <= most:
        return value
    plain = to_plain(value)
    if not isinstance(plain, str | dict | list):
        return plain
    text = plain if isinstance(plain, str) else encode(plain)
    if len(text) <= most:
        return plain
    kept = redact(text[: most + 1000])[:most]
    return f"{kept}{CUT_MARK}{len(text):,} characters in all]"


def clipped(value: Any) -> Any:
    """Plain data within the smaller size that a span keeps of its input or output."""
    return to_stored(value, limits.SPAN_CHARACTERS)


def was_cut(stored: Any) -> bool:
    return isinstance(stored, str) and len(stored) > limits.STORED_CHARACTERS


def safe_repr(value: Any) -> str:
    try:
        return _ADDRESS.sub("", repr(value))
    except Exception:
        return f"<{type(value).__name__}>"


class _Flattening:
    def __init__(self) -> None:
        self._open: set[int] = set()
        self._containers = 0

    def plain(self, value: Any) -> Any:
        kind = type(value)
        if kind is str or kind is bool or value is None:
            return value
        if kind is int:
            # Python refuses to print integers of over 4,300 digits in decimal.
            return value if value.bit_length() < 14_000 else hex(value)
        if kind is float:
            return value if math.isfinite(value) else repr(value)
        if id(value) in self._open:
            return "<circular reference>"
        self._containers += 1
        if len(self._open) >= limits.NESTING_DEPTH or self._containers > _MOST_CONTAINERS:
            return f"<{kind.__name__}: too deeply nested or too large to store>"
        self._open.add(id(value))
        try:
            return self._compound(value)
        except Exception:
            return safe_repr(value)
        finally:
            self._open.discard(id(value))

    def _compound(self, value: Any) -> Any:
        plain = self.plain
        if isinstance(value, dict | Mapping):
            pairs = [
                (key if type(key) is str else self._key(key), plain(item)) for key, item in value.items()
            ]
            merged = dict(pairs)
            # The keys 1 and "1" are one key in JSON.
            return merged if len(merged) == len(pairs) else [list(pair) for pair in pairs]
        if isinstance(value, list | tuple | deque):
            return [plain(item) for item in value]
        if isinstance(value, enum.Enum):
            return plain(value.value)
        if isinstance(value, str):
            return str.__str__(value)
        if isinstance(value, int | float):
            return plain(int(value) if isinstance(value, int) else float(value))
        if isinstance(value, set | frozenset):
            return sorted((plain(item) for item in value), key=_encode_sorted)
        if isinstance(value, bytes | bytearray | memoryview):
            return repr(bytes(value))
        if isinstance(value, type) or callable(value):
            return safe_repr(value)
        return self._object(value)

    def _object(self, value: Any) -> Any:
        kind: Any = type(value)
        # An object may stand in history as a pointer to itself, as transcripts do.
        for method in ("stored_form", "model_dump", "isoformat", "tolist"):
            if hasattr(kind, method):
                return self.plain(getattr(value, method)())
        if dataclasses.is_dataclass(value):
            return {field.name: self.plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
        if hasattr(kind, "to_dict"):
            return self.plain(value.to_dict())
        if kind.__module__.split(".")[0] in ("decimal", "fractions", "pathlib", "uuid", "datetime"):
            return str(value)
        if kind.__repr__ is object.__repr__ and getattr(value, "__dict__", None):
            return self.plain({name: item for name, item in vars(value).items() if not name.startswith("_")})
        return safe_repr(value)

    def _key(self, key: Any) -> str:
        plain = self.plain(key)
        return plain if isinstance(plain, str) else _encode(plain)


def own_copy(value: Any, depth: int = 0) -> Any:
    """New dicts and lists around the same objects, so that a task may append to its messages."""
    kind = type(value)
    if kind is dict and depth < 20:
        return {key: item if type(item) is str else own_copy(item, depth + 1) for key, item in value.items()}
    if kind is list and depth < 20:
        return [item if type(item) is str else own_copy(item, depth + 1) for item in value]
    return value
