"""Keeps a reply within its cap, and says what was left out."""

import json
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from mcp_evals.support.storable import encode
from mcp_evals.support.text import shorten

# When JSON must shrink, these keys are dropped, in this order.
_EXTRAS = (
    "traceback",
    "spans",
    "captured",
    "metadata",
    "groups",
    "usage",
    "warnings",
    "notes",
    "differences",
    "comparison",
)
# These go along with the first of them.
_DETAILS = (
    "against_best",
    "climb",
    "edit",
    "repeats",
    "unmeasured",
    "at",
    "mixed",
    "goal",
    "diagnostics",
    "failed_trials_of_passed",
)


class _Limits(NamedTuple):
    """How far to shrink JSON: characters of a text, entries of a list, and how many of the extras to drop."""

    characters: int
    entries: int
    extras: int


_EVER_TIGHTER = (
    _Limits(4000, 100, 0),
    _Limits(1000, 30, 0),
    _Limits(200, 10, 2),
    _Limits(100, 4, 3),
    _Limits(60, 2, 5),
    _Limits(60, 2, 10),
    _Limits(30, 1, 10),
)
_USERS_VALUES = ("input", "output", "expected", "baseline_output", "candidate_output")
# Dicts whose keys are users' names, and so may be any number.
_OPEN_ENDED = ("scorers", "scores", "metrics", "flags", "facts", "metadata")


def as_many_as_fit(lines: Iterable[str], room: int) -> list[str]:
    """The first lines that fit in `room` characters."""
    kept = []
    for line in lines:
        room -= len(line) + 1
        if room < 0:
            break
        kept.append(line)
    return kept


def room_left(room: int, *parts: Iterable[str]) -> int:
    """What remains of `room` after these lines."""
    return room - sum(len(line) + 1 for lines in parts for line in lines)


def paged(text: str, offset: int, room: int, next_call: Callable[[int], str]) -> str:
    """The part of a long text from `offset` that fits, with the call that gives the next part."""
    end = offset + room - 600
    if len(text) - offset <= room:
        return text[offset:]
    return f"{text[offset:end]}\n[cut: {len(text) - end:,} more characters. Next: {next_call(end)}]"


def fit_text(text: str, room: int, remedy: str) -> str:
    """The last resort, for a report that has no paging of its own."""
    if len(text) <= room:
        return text
    kept = text[: room - len(remedy) - 60]
    kept = kept.rpartition("\n")[0] or kept
    return f"{kept}\n[cut: {len(text) - len(kept):,} more characters. {remedy}]"


def fit_json(
    document: dict[str, Any],
    room: int,
    remedy: str,
    page: str = "",
    next_call: Callable[[int], str] | None = None,
) -> str:
    """Still one valid document. `page` names the list that is shortened first, and `cut` tells of it."""
    if len(text := encode(document)) <= room:
        return text
    items = document.get(page) or []
    sizes = [len(encode(item)) + 1 for item in items]
    spare = room - 400 - (len(text) - sum(sizes))
    kept = max(next((count for count in range(len(items)) if sum(sizes[: count + 1]) > spare), len(items)), 1)
    notes = []
    if kept < len(items):
        document = document | {page: items[:kept]}
        notes.append(
            f"{len(items) - kept:,} of these {page} were left out."
            + (f" Next: {next_call(kept)}" if next_call else "")
        )
        if len(text := encode(document | {"cut": notes[0]})) <= room:
            return text
    cut = " ".join([*notes, f"Long values and lists were shortened. {remedy}"])
    for limits in _EVER_TIGHTER:
        if len(text := encode(_shrunk(document, limits) | {"cut": cut})) <= room:
            return text
    return json.dumps({"cut": f"It is too large to send. {remedy}"})


def _shrunk(value: Any, limits: _Limits, key: str = "") -> Any:
    if isinstance(value, str):
        return value if key in ("id", "case") else shorten(value, limits.characters)
    if key in _USERS_VALUES and len(text := encode(value)) > limits.characters:
        return shorten(text, limits.characters)
    if isinstance(value, list | tuple):
        # An interval keeps both of its ends.
        return [_shrunk(item, limits) for item in value[: max(limits.entries, 2)]]
    if isinstance(value, dict):
        is_run = limits.extras and "version" in value and "eval" in value
        dropped = _EXTRAS[: limits.extras] + (_DETAILS if is_run else ())
        names = [name for name in value if name not in dropped]
        if key in _OPEN_ENDED:
            names = names[: limits.entries * 3]
        return {name: _shrunk(value[name], limits, name) for name in names}
    return value
