"""Turns any Python value into JSON data, to store it or to identify it, without ever failing."""

import dataclasses
import enum
import hashlib
import json
import math
import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from mcp_evals.support import limits
from mcp_evals.support.json_text import encode as encode
from mcp_evals.support.media import image_reference, is_pil_image, is_reference
from mcp_evals.support.redaction import redact

CUT_MARK = "… [cut: "

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_encode = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), check_circular=False).encode
_encode_sorted = json.JSONEncoder(sort_keys=True, separators=(",", ":"), check_circular=False).encode
_TEXT, _AS_THEY_ARE = frozenset([str]), frozenset([str, bool, type(None)])
# Shared references can make a small object unfold into an enormous tree.
_MOST_CONTAINERS = 1_000_000
_TEXT_IS_WHOLE = ("decimal", "fractions", "pathlib", "uuid", "datetime")
_REPR_IS_WHOLE = (complex, range, slice, type(...))
_CONTAINERS = (dict, list, tuple)

# Is offered each object and all bytes. For those that are files, it returns what is to stand for them.
KeepFile = Callable[[Any], Mapping[str, Any] | str | None]


def to_plain(value: Any, keep_file: KeepFile | None = None) -> Any:
    """The value as dicts, lists, strings, numbers, booleans and None."""
    if type(value) in _AS_THEY_ARE:
        return value
    return value.copy() if _is_flat(value) else _Flattening(keep_file).plain(value)


def _is_flat(value: Any) -> bool:
    """Most containers hold only text, and need no watch for cycles."""
    if type(value) is dict:
        return _TEXT.issuperset(map(type, value)) and _AS_THEY_ARE.issuperset(map(type, value.values()))
    return type(value) is list and _AS_THEY_ARE.issuperset(map(type, value))


def canonical(value: Any) -> str:
    """Text that is equal for equal content, whatever the order of keys, and differs for other content.

    It covers what `to_plain` leaves out, such as the state that a repr does not show. Case ids are hashes
    of it, so it is always the standard library that writes it.
    """
    if type(value) in _AS_THEY_ARE or _is_flat(value):
        return _encode_sorted(value)
    return _encode_sorted(_Identifying().plain(value))


def unreadable_part(value: Any) -> str | None:
    """The type of a part whose content `canonical` cannot see, such as a lock or a lambda, if any."""
    identifying = _Identifying()
    identifying.plain(value)
    return identifying.unreadable


def valid_text(text: str) -> str:
    """The text with lone surrogates, which UTF-8 cannot hold, spelled out."""
    return text if text.isascii() else text.encode("utf-8", "backslashreplace").decode()


def to_stored(value: Any, most: int = limits.STORED_CHARACTERS, keep_file: KeepFile | None = None) -> Any:
    """Plain data within the size that history keeps; beyond it, the start as text with a visible mark."""
    if type(value) is str and len(value) <= most:
        return value
    plain = to_plain(value, keep_file)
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
    """Whether `to_stored` kept only the start of the value."""
    return isinstance(stored, str) and len(stored) > limits.STORED_CHARACTERS


def safe_repr(value: Any) -> str:
    """The repr without memory addresses, or the type's name if it fails. It is for showing, not comparing."""
    try:
        return _ADDRESS.sub("", repr(value))
    except Exception:
        return f"<{type(value).__name__}>"


class _Flattening:
    def __init__(self, keep_file: KeepFile | None = None) -> None:
        self._keep_file = keep_file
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
            return self._left_out(value, f"<{kind.__name__}: too deeply nested or too large to store>")
        self._open.add(id(value))
        try:
            return self._compound(value)
        except Exception:
            return self._left_out(value, safe_repr(value))
        finally:
            self._open.discard(id(value))

    def _compound(self, value: Any) -> Any:
        plain = self.plain
        if self._keep_file and type(value) not in _CONTAINERS and (reference := self._keep_file(value)):
            return reference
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
            return self._by_repr(value)
        return self._object(value)

    def _object(self, value: Any) -> Any:
        kind: Any = type(value)
        package = kind.__module__.split(".")[0]
        if is_pil_image(value):
            return self.plain(image_reference(value))
        if package == "numpy" and math.prod(getattr(value, "shape", ())[:-1]) >= _MOST_CONTAINERS:
            return f"<array of {value.dtype}, shape {value.shape}, #{_digest(value.tobytes())}>"
        if package == "pandas" and kind.__name__ == "DataFrame" and not all(a.is_unique for a in value.axes):
            # The usual form has one entry for each label, and would drop rows.
            return self.plain(value.to_dict("split"))
        # An object may stand in history as a pointer to itself, as transcripts and files do.
        for method in ("stored_form", "model_dump", "isoformat", "tolist"):
            if hasattr(kind, method):
                return self.plain(getattr(value, method)())
        if dataclasses.is_dataclass(value):
            return {name: self.plain(item) for name, item in stored_fields(value).items()}
        if hasattr(kind, "to_dict"):
            return self.plain(value.to_dict())
        if package in _TEXT_IS_WHOLE:
            return str(value)
        if kind.__repr__ is object.__repr__ and getattr(value, "__dict__", None):
            return self._by_attributes(value)
        return self._by_repr(value)

    def _by_attributes(self, value: Any) -> Any:
        return self.plain({name: item for name, item in vars(value).items() if not name.startswith("_")})

    def _by_repr(self, value: Any) -> Any:
        return safe_repr(value)

    def _left_out(self, value: Any, placeholder: str) -> str:
        return placeholder

    def _key(self, key: Any) -> str:
        plain = self.plain(key)
        return plain if isinstance(plain, str) else _encode(plain)


class _Identifying(_Flattening):
    """Adds a digest of whatever the plain form hides. A form that hides nothing stays, and so does its id."""

    unreadable: str | None = None

    def _compound(self, value: Any) -> Any:
        if is_reference(value):
            return {"$file": value["$file"]}
        return super()._compound(value)

    def _object(self, value: Any) -> Any:
        plain = super()._object(value)
        if type(value).__name__ == "Series" and type(value).__module__.startswith("pandas"):
            labels = self.plain(value.index)
            if labels != list(range(len(value))):
                return {"index": labels, "values": plain}
        return plain

    def _by_attributes(self, value: Any) -> Any:
        public = super()._by_attributes(value)
        private = self._readable({name: item for name, item in vars(value).items() if name.startswith("_")})
        if all(leaf is None for leaf in leaves(private)):
            return public
        return [public, _digest(_encode_sorted(private).encode())]

    def _by_repr(self, value: Any) -> Any:
        text = safe_repr(value)
        if isinstance(value, _REPR_IS_WHOLE) or type(value).__module__ == "ipaddress":
            return text
        if callable(value) and isinstance(name := getattr(value, "__qualname__", None), str):
            # A class or function is known by its name, unless it is a lambda or a closure.
            is_closure = "<locals>" in name and getattr(value, "__closure__", None)
            return self._left_out(value, text) if is_closure or "<lambda>" in name else text
        state = self._readable(_state_of(value))
        return text if _shows_all(text, state) else f"{text} #{_digest(_encode_sorted(state).encode())}"

    def _readable(self, state: Any) -> Any:
        """None for state that holds a lock or the like. Such a resource differs in each run."""
        earlier, self.unreadable = self.unreadable, None
        plain = self.plain(state)
        is_whole = self.unreadable is None
        self.unreadable = earlier or self.unreadable
        return plain if is_whole else None

    def _left_out(self, value: Any, placeholder: str) -> str:
        self.unreadable = self.unreadable or type(value).__name__
        return placeholder


def _state_of(value: Any) -> list[Any]:
    """What pickle would keep of an object, apart from its class. It raises where pickle would."""
    reduced = value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return []
    arguments = [argument for argument in reduced[1] if not isinstance(argument, type)]
    attributes, iterators_of_items = reduced[2:3], reduced[3:5]
    return [*arguments, *attributes, *(list(items) for items in iterators_of_items if items)]


def leaves(plain: Any) -> Iterator[Any]:
    """The values in plain data that are neither dicts nor lists."""
    if not isinstance(plain, dict | list):
        yield plain
        return
    items = plain.values() if isinstance(plain, dict) else plain
    for item in items:
        yield from leaves(item)


def _shows_all(text: str, state: Any) -> bool:
    """Whether each value in the state has a place of its own in the text."""
    for leaf in leaves(state):
        if leaf is None:
            continue
        if len(str(leaf)) > len(text):
            return False
        spellings = "|".join(re.escape(spelling) for spelling in (repr(leaf), str(leaf)) if spelling)
        text, found = re.subn(rf"(?<![\w.-])(?:{spellings})(?![\w.])", "\0", text, count=1)
        if not found:
            return False
    return True


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=8).hexdigest()


def own_copy(value: Any, depth: int = 0) -> Any:
    """New dicts and lists around the same objects, so that a task may append to its messages."""
    kind = type(value)
    if kind is dict and depth < 20:
        return {key: item if type(item) is str else own_copy(item, depth + 1) for key, item in value.items()}
    if kind is list and depth < 20:
        return [item if type(item) is str else own_copy(item, depth + 1) for item in value]
    return value


def added_field(default: Any) -> Any:
    """A new field of a released dataclass. It is stored only when set, so that old outputs still match."""
    return dataclasses.field(default=default, metadata={"added": True})


def stored_fields(record: Any) -> dict[str, Any]:
    return {
        field.name: getattr(record, field.name)
        for field in dataclasses.fields(record)
        if "added" not in field.metadata or getattr(record, field.name) != field.default
    }
