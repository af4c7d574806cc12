"""Says where a request first differs from the one that the same trial sent before."""

from typing import Any, NamedTuple

from mcp_evals.support.redaction import redact
from mcp_evals.support.text import show

_BEFORE, _SHOWN = 15, 45
_MISSING = object()


class Difference(NamedTuple):
    # Such as messages[0].content.
    place: str
    was: str
    now: str

    def __str__(self) -> str:
        return f"{self.place} was {self.was} and is now {self.now}"


def first_difference(old: Any, new: Any, place: str = "") -> Difference | None:
    """None if the two are equal."""
    if old == new:
        return None
    if isinstance(old, dict) and isinstance(new, dict):
        key = next(key for key in (*new, *old) if old.get(key, _MISSING) != new.get(key, _MISSING))
        return first_difference(old.get(key, _MISSING), new.get(key, _MISSING), f"{place}.{key}".lstrip("."))
    if isinstance(old, list) and isinstance(new, list):
        pairs = zip([*old, _MISSING], [*new, _MISSING], strict=False)
        index, was, now = next((index, *pair) for index, pair in enumerate(pairs) if pair[0] != pair[1])
        return first_difference(was, now, f"{place}[{index}]")
    if isinstance(old, str) and isinstance(new, str):
        new = redact(new)
        unequal = (index for index, (was, now) in enumerate(zip(old, new, strict=False)) if was != now)
        start = max(next(unequal, min(len(old), len(new))) - _BEFORE, 0)
        return Difference(place, _excerpt(old, start), _excerpt(new, start))
    return Difference(place, _whole(old), _whole(new))


def _excerpt(text: str, start: int) -> str:
    return show(("…" if start else "") + text[start:], _SHOWN)


def _whole(value: Any) -> str:
    return "absent" if value is _MISSING else show(value, _SHOWN)
