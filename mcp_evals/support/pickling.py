"""Pickles for another of our processes, which may run another version of Python and has no user code."""

import io
import pickle
import sys
from pathlib import Path, PurePath
from typing import Any

_KNOWN_PACKAGES = sys.stdlib_module_names | {"mcp_evals"}


class _PortablePickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type):
            if value.__module__.partition(".")[0] not in _KNOWN_PACKAGES:
                raise TypeError(f"A {value.__qualname__} cannot be sent to another process as it is.")
        elif isinstance(value, PurePath):
            # Python 3.13 pickles a path under a module name that other versions lack.
            return _path, (str(value),)
        return NotImplemented


def _path(text: str) -> Path:
    return Path(text)


def pack(value: Any) -> bytes:
    """It refuses any class but ours and the standard library's, which the reader would have to import."""
    packed = io.BytesIO()
    _PortablePickler(packed, 5).dump(value)
    return packed.getvalue()
