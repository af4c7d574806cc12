"""Finds a value in a row: by a column's name however it is spelled, and by a path into nested data."""

import ast
import json
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from mcp_evals.core.case import ABSENT

Cells = dict[str, Any]
# The keys that lead to a value: a column, then any keys or places inside its cell.
KeyPath = tuple[str, ...]
_QUOTED = re.compile(r"""('(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+")(\s+(?=['"]))?""")


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A column's name without the case, spacing and invisible marks that vary between saves."""
    return "".join(character for character in name.casefold() if character.isalnum()) or name


def cell(cells: Mapping[str, Any], *names: str) -> Any:
    """The value under the earliest of these names, or None."""
    by_name = {fold(str(key)): value for key, value in cells.items()}
    return next((by_name[fold(name)] for name in names if fold(name) in by_name), None)


def spelled_in(cell: Any) -> Any:
    """The list or dict that a cell spells, as JSON or as Python prints it. Any other cell stays as it is."""
    if not isinstance(cell, str) or not cell.lstrip().startswith(("[", "{")) or len(cell) > 200_000:
        return cell
    for read in (json.loads, _as_printed):
        try:
            return read(cell.strip())
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
    return cell


def _as_printed(text: str) -> Any:
    # NumPy prints ['a' 'b'], which Python would join into one text.
    return ast.literal_eval(_QUOTED.sub(lambda found: found[1] + ("," if found[2] else ""), text))


def _place(key: str, items: list[Any]) -> int | None:
    is_place = key.removeprefix("-").isdecimal() and -len(items) <= int(key) < len(items)
    return int(key) if is_place else None


def value_at(value: Any, path: KeyPath) -> Any:
    """What the path leads to, or `ABSENT`. In a list, a number picks an item and a key is read from each."""
    if not path:
        return value
    value = spelled_in(value)
    if isinstance(value, dict):
        return value_at(value.get(path[0], ABSENT), path[1:])
    if not isinstance(value, list):
        return ABSENT
    if (place := _place(path[0], value)) is not None:
        return value_at(value[place], path[1:])
    return [found for item in value if (found := value_at(item, path)) is not ABSENT] or ABSENT


def without(value: Any, path: KeyPath) -> Any:
    """A copy that lacks what the path leads to. Of a list, the whole item goes."""
    data = spelled_in(value)
    if isinstance(data, dict) and path[0] in data:
        if len(path) > 1:
            return data | {path[0]: without(data[path[0]], path[1:])}
        return {key: item for key, item in data.items() if key != path[0]}
    if not isinstance(data, list):
        return value
    if (place := _place(path[0], data)) is None:
        return [without(item, path) for item in data]
    return data[:place] + data[place:][1:]
