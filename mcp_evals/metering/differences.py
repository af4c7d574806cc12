"""Says how a request differs from the recorded one, and which `replay_ignore` line would make them equal."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from mcp_evals.calls.messages import Body
from mcp_evals.calls.request_keys import without_ignored
from mcp_evals.support.redaction import redact_all
from mcp_evals.support.storable import leaves
from mcp_evals.support.text import listing, show

_BEFORE, _SHOWN = 15, 45
_MISSING = object()
_MONTH = "[ADFJMNOS][a-z]{2,8}"
# What changes by itself from run to run. The narrowest come first, since a pattern hides edits too.
_CHANGING_TEXTS = (
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?",
    r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}",
    r"\b1\d{9}(?:\d{3,9}|\.\d+)?\b",
    r"\b[0-9a-f]{16,}\b",
    r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:\s?[AP]M)?",
    r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4}",
    rf"(?:\w+day, )?(?:{_MONTH} \d\d?,?|\d\d? {_MONTH}) \d{{4}}(?:,? (?:at )?\d+:[\d:]+(?: [AP]M)?)?",
)
# Parts that label a request, and that no model reads.
_LABEL = re.compile(r"(metadata|requestMetadata|labels)\.[\w.-]+|user|[\w-]+-(id|time|timestamp|date)")


class RequestDifference(NamedTuple):
    # Such as messages[0].content.
    place: str
    was: str
    now: str
    # The setting's line under which the two would be one request, if they differ only by a time or an id.
    ignoring: str | None = None

    def __str__(self) -> str:
        return f"{self.place} was {self.was} and is now {self.now}"


def difference_between(old: Body, new: Body, patterns: Sequence[str]) -> RequestDifference | None:
    """`patterns` are the `replay_ignore` setting. None if the two are one request."""
    old, new = (without_ignored(one, patterns) for one in (old, redact_all(new)))
    # The outermost keys may be in any order.
    old = dict(sorted(old.items()))
    if (difference := first_difference(old, new)) is None:
        return None
    candidates = [*_CHANGING_TEXTS]
    if _LABEL.fullmatch(difference.place):
        candidates.insert(0, difference.place.replace(".", r"\."))
    if not _are_equal_without(old, new, candidates):
        return difference
    for added in itertools.chain.from_iterable(
        itertools.combinations(candidates, size) for size in (1, 2, 3)
    ):
        if _are_equal_without(old, new, added):
            narrower = list(dict.fromkeys(_after_their_labels(old, new, added)))
            added = (
                tuple(narrower) if len(narrower) <= 3 and _are_equal_without(old, new, narrower) else added
            )
            quoted = (f"'{one}'" if "'" not in one else f"'''{one}'''" for one in (*patterns, *added))
            return difference._replace(ignoring=f"replay_ignore = [{', '.join(quoted)}]")
    return difference


def _after_their_labels(old: Body, new: Body, patterns: Sequence[str]) -> Iterator[str]:
    """The patterns, held to where the requests differ, so that a date which is meant still counts."""
    for was, now in zip(leaves(old), leaves(new), strict=False):
        for pattern in patterns if was != now and isinstance(was, str) and isinstance(now, str) else ():
            for before, after in zip(re.finditer(pattern, was), re.finditer(pattern, now), strict=False):
                label = re.search(r"[^\d\n']{2,14}$", now[: after.start()])
                if before[0] != after[0] and label:
                    yield f"(?<={re.escape(label[0])})(?:{pattern})".replace("\\ ", " ")


def _are_equal_without(old: Body, new: Body, patterns: Sequence[str]) -> bool:
    return repr(without_ignored(old, patterns)) == repr(without_ignored(new, patterns))


def first_difference(old: Any, new: Any, place: str = "") -> RequestDifference | None:
    """None if the two are equal, in their order too."""
    if repr(old) == repr(new):
        return None
    if isinstance(old, dict) and isinstance(new, dict):
        parts = (
            first_difference(old.get(key, _MISSING), new.get(key, _MISSING), f"{place}.{key}".lstrip("."))
            for key in (*new, *old)
        )
        reordered = RequestDifference(f"the order of {place}", listing(old, 6), listing(new, 6))
        return next(filter(None, parts), reordered)
    if isinstance(old, list) and isinstance(new, list):
        pairs = enumerate(itertools.zip_longest(old, new, fillvalue=_MISSING))
        return next(filter(None, (first_difference(*pair, f"{place}[{index}]") for index, pair in pairs)))
    if isinstance(old, str) and isinstance(new, str):
        unequal = (index for index, (was, now) in enumerate(zip(old, new, strict=False)) if was != now)
        start = max(next(unequal, min(len(old), len(new))) - _BEFORE, 0)
        return RequestDifference(place, _excerpt(old, start), _excerpt(new, start))
    return RequestDifference(place, _whole(old), _whole(new))


def _excerpt(text: str, start: int) -> str:
    return show(("…" if start else "") + text[start:], _SHOWN)


def _whole(value: Any) -> str:
    return "absent" if value is _MISSING else show(value, _SHOWN)
