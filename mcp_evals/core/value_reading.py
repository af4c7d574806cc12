"""Reads what users' code and SDKs return as built-in values: models, dataclasses, arrays and JSON text."""

import dataclasses
import enum
import re
import sys
from collections import deque
from collections.abc import ItemsView, KeysView, Mapping, ValuesView
from pathlib import PurePath
from typing import Any

from mcp_evals.core.logged_input import LoggedInput
from mcp_evals.support.json_text import parsed_or
from mcp_evals.support.media import is_pil_image

_SIMPLE = frozenset([str, int, float, bool, list, dict, bytes, type(None)])
_PANDAS_MISSING = ("NAType", "NaTType")


def simplified(value: Any) -> Any:
    """An enum, model, dataclass or array as the built-in value that it stands for. Other values stay."""
    kind = type(value)
    if kind in _SIMPLE:
        return value
    if isinstance(value, enum.Enum):
        return simplified(value.value)
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, int | float):
        return int(value) if isinstance(value, int) else float(value)
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, list | tuple | deque | range | KeysView | ValuesView | ItemsView):
        return list(value)
    if kind.__name__ in _PANDAS_MISSING:
        return None
    if isinstance(value, type | PurePath | LoggedInput):
        return value
    return _data_of(value)


def _data_of(value: Any) -> Any:
    kind: Any = type(value)
    if kind.__module__ == "numpy":
        return _numpy_data(value)
    for method in ("stored_form", "model_dump", "tolist"):
        if hasattr(kind, method):
            return simplified(getattr(value, method)())
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(kind, "__attrs_attrs__"):
        return {field.name: getattr(value, field.name) for field in kind.__attrs_attrs__}
    # A model of pydantic 1.
    if hasattr(kind, "__fields__") and hasattr(kind, "dict"):
        return value.dict()
    if hasattr(kind, "to_dict"):
        return simplified(value.to_dict())
    # A mapping in all but its base class. DSPy's Prediction is one.
    is_mapping = hasattr(kind, "keys") and hasattr(kind, "__getitem__") and hasattr(kind, "items")
    return dict(value) if is_mapping else value


def _numpy_data(value: Any) -> Any:
    dtype = getattr(value, "dtype", None)
    if dtype is None:
        return value
    if dtype.kind == "f" and dtype.itemsize < 8:
        # A float32 prints as it was meant, and converts with noise.
        return value.astype(str).astype(float).tolist()
    return value.astype("datetime64[us]").tolist() if dtype.name == "datetime64[ns]" else value.tolist()


def attributes_of(value: Any) -> dict[str, Any]:
    """The instance attributes of an ordinary object, private ones too."""
    if callable(value) or is_pil_image(value) or isinstance(value, PurePath | LoggedInput):
        return {}
    found = dict(getattr(value, "__dict__", {}))
    for kind in type(value).__mro__:
        slots = vars(kind).get("__slots__", ())
        names = [slots] if isinstance(slots, str) else slots
        for name in names:
            if not name.startswith("__") and hasattr(value, name):
                found[name] = getattr(value, name)
    return found


def fields_of(value: Any) -> dict[Any, Any] | None:
    """The named parts of a dict, model, named tuple or ordinary object. None if it has none."""
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return dict(value._asdict())
    if type(value).__name__ == "Series" and all(
        isinstance(label, str) for label in getattr(value, "index", [0])
    ):
        return dict(value.to_dict())
    value = simplified(value)
    if isinstance(value, dict):
        return value
    if type(value).__module__ in sys.stdlib_module_names - {"types", "argparse"}:
        return None
    return {name: item for name, item in attributes_of(value).items() if not name.startswith("_")} or None


def parsed(value: Any) -> Any:
    """Text that is JSON, bare or in a code fence, as its data. Any other value stays as it is."""
    if not isinstance(value, str):
        return value
    text = value.strip()
    if text.startswith("```") and text.endswith("```"):
        text = re.sub(r"^```\w*", "", text[:-3])
    return parsed_or(text, value)
