"""Keeps a reply within its cap, and says what was left out."""

import json
from collections.abc import Callable, Iterable
from typing import Any

from mcp_evals.core.storable import encode
from mcp_evals.core.text import shorten

# What the contract does not name goes first, when JSON must shrink.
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


def as_many_as_fit(lines: Iterable[str], room: int) -> list[str]:
    kept = []
    for line in lines:
        room -= len(line) + 1
        if room < 0:
            break
        kept.append(line)
    return kept


def room_left(room: int, *parts: Iterable[str]) -> int:
    return room - sum(len(line) + 1 for lines in parts for line in lines)


def paged(text: str, offset: int, room: int, next_call: Callable[[int], str]) -> str:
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
    for characters, entries, extras in (
        (4000, 100, 0),
        (1000, 30, 0),
        (200, 10, 2),
        (100, 4, 3),
        (60, 2, 5),
        (60, 2, 10),
        (30, 1, 10),
    ):
        if (
            len(text := encode(_shrunk(document, characters, entries, _EXTRAS[:extras], 0) | {"cut": cut}))
            <= room
        ):
            return text
    return json.dumps({"cut": f"It is too large to send. {remedy}"})


def _shrunk(
    value: Any, characters: int, entries: int, dropped: tuple[str, ...], depth: int, key: str = ""
) -> Any:
    if isinstance(value, str):
        return value if key in ("id", "case") else shorten(value, characters)
    if (
        key in ("input", "output", "expected", "baseline_output", "candidate_output")
        and len(text := encode(value)) > characters
    ):
        return shorten(text, characters)
    if isinstance(value, list | tuple):
        return [_shrunk(item, characters, entries, dropped, depth + 1) for item in value[: max(entries, 2)]]
    if isinstance(value, dict):
        open_ended = key in ("scorers", "scores", "flags", "facts", "metadata")
        kept = [item for item in value.items() if item[0] not in dropped][
            : entries * 3 if open_ended else None
        ]
        return {name: _shrunk(item, characters, entries, dropped, depth + 1, name) for name, item in kept}
    return value
