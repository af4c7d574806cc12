"""Hashes that tell whether a file or a scorer changed between two runs."""

import functools
import re
from hashlib import blake2b
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from mcp_evals.core.calling import name_of
from mcp_evals.core.scorer import Scorer
from mcp_evals.core.storable import canonical, to_plain
from mcp_evals.store.records import ScorerRecord

_READ_UP_TO = 8 * 1024 * 1024
_CONSTANTS = (str, int, float, bool, tuple, frozenset, re.Pattern, type(None))


def short_hash(content: bytes) -> str:
    return blake2b(content, digest_size=6).hexdigest()


def file_hash(path: Path) -> str | None:
    """Of the content; of size and time for a large file. None if it is no readable file."""
    try:
        if not path.is_file():
            return None
        stat = path.stat()
        large = stat.st_size > _READ_UP_TO
        return short_hash(
            b"%d %d" % (stat.st_size, stat.st_mtime_ns)
            if large
            else path.read_bytes().replace(b"\r\n", b"\n")
        )
    except OSError:
        return None


def describe_scorer(scorer: Scorer) -> ScorerRecord:
    own_aggregation = isinstance(scorer.aggregate, FunctionType | functools.partial)
    parts = [
        scorer.call.function,
        scorer.when and scorer.when.function,
        scorer.aggregate,
        scorer.definition(),
    ]
    return ScorerRecord(
        threshold=to_plain(scorer.threshold),
        aggregate=name_of(scorer.aggregate) if own_aggregation else type(scorer.aggregate).__name__,
        model=to_plain(scorer.model()),
        hash=short_hash(canonical([_behaviour(part, set()) for part in parts]).encode()),
    )


def _behaviour(value: Any, seen: set[int]) -> Any:
    """A function's code and settings, without line numbers: moving it changes nothing."""
    if isinstance(value, functools.partial):
        return [_behaviour(value.func, seen), value.args, value.keywords]
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, [_behaviour(item, seen) for item in value.co_consts]]
    function = getattr(value, "__func__", value)
    if callable(function) and isinstance(vars(type(function)).get("__call__"), FunctionType):
        settings = {k: v for k, v in getattr(function, "__dict__", {}).items() if isinstance(v, _CONSTANTS)}
        return [_behaviour(type(function).__call__, seen), settings]
    if not isinstance(function, FunctionType):
        return value
    if id(function) in seen:
        return function.__name__
    seen.add(id(function))
    held = [_behaviour(item, seen) for item in _closure(function)]
    if function.__module__.startswith("mcp_evals."):
        return [function.__qualname__, held]
    used = [function.__globals__.get(name) for name in function.__code__.co_names]
    near = [
        u
        for u in used
        if isinstance(u, _CONSTANTS) or getattr(u, "__globals__", None) is function.__globals__
    ]
    defaults = [function.__defaults__, function.__kwdefaults__]
    return [_behaviour(function.__code__, seen), defaults, held, [_behaviour(item, seen) for item in near]]


def _closure(function: FunctionType) -> list[Any]:
    """What a factory gave the function. A user's lists and dicts may be state, so only ours count."""
    ours = function.__module__.startswith("mcp_evals.")
    held = []
    for cell in function.__closure__ or ():
        try:
            content = cell.cell_contents
        except ValueError:
            continue
        if isinstance(content, (*_CONSTANTS, FunctionType, type)) or (
            ours and isinstance(content, list | dict | set)
        ):
            held.append(content)
    return held
