"""When two requests are the same one, for replay, and where they first differ if they are not."""

import hashlib
import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from mcp_evals.calls.messages import results_in
from mcp_evals.calls.model_call import digest
from mcp_evals.metering.request import MEANINGFUL_HEADERS, ModelRequest
from mcp_evals.support.redaction import redact
from mcp_evals.support.text import show

_MESSAGE_KEYS = ("messages", "input", "contents")
# The value of a key such as "id", "tool_call_id" or "toolUseId", in JSON text.
_ID_VALUE = re.compile(r'(?<=[iI]d": )"[^"\\]+"')
_BEFORE, _SHOWN = 15, 45
_MISSING = object()


def outline(request: ModelRequest) -> dict[str, Any]:
    """All of a request that decides its answer."""
    return {"the endpoint": request.endpoint, **_headers(request), **_with_numbered_call_ids(request.body)}


def exact_key(owner: list[Any], request: ModelRequest) -> str:
    """`owner` names the case, the trial and the role."""
    settings = [value for name, value in sorted(request.body.items()) if name not in _MESSAGE_KEYS]
    return digest([owner, outline(request), list(_field_orders(settings))])


def quick_key(owner: list[Any], request: ModelRequest) -> str:
    """From the bytes as they are, which is enough to notice a repeat when nothing is replayed."""
    around = f"{owner}{request.endpoint}{_headers(request)}".encode(errors="backslashreplace")
    return hashlib.blake2b(around + request.raw, digest_size=12).hexdigest()


def _headers(request: ModelRequest) -> dict[str, str]:
    return {name: request.headers[name] for name in MEANINGFUL_HEADERS if name in request.headers}


def _with_numbered_call_ids(body: dict[str, Any]) -> dict[str, Any]:
    """Frameworks make up random ids for tool calls that came without one, as Gemini's do."""
    messages: list[Any] = next((body[name] for name in _MESSAGE_KEYS if isinstance(body.get(name), list)), [])
    quoted = dict.fromkeys(json.dumps(result.id) for result in results_in(messages) if _is_random(result.id))
    if not quoted:
        return body
    numbers = {one: f'"call {number}"' for number, one in enumerate(quoted, 1)}
    text = _ID_VALUE.sub(lambda found: numbers.get(found[0], found[0]), json.dumps(body))
    numbered: dict[str, Any] = json.loads(text)
    return numbered


def _is_random(call_id: Any) -> bool:
    """A short id, such as "1", could also be an ordinary value in the request."""
    return isinstance(call_id, str) and len(call_id) >= 12


def _field_orders(value: Any) -> Iterator[list[str]]:
    """The order of keys means nothing, except in a schema: a model writes the fields in that order."""
    if isinstance(value, dict):
        if isinstance(value.get("properties"), dict):
            yield list(value["properties"])
        value = [value[name] for name in sorted(value)]
    if isinstance(value, list):
        for item in value:
            if isinstance(item, dict | list):
                yield from _field_orders(item)


class RequestDifference(NamedTuple):
    # Such as messages[0].content.
    place: str
    was: str
    now: str

    def __str__(self) -> str:
        return f"{self.place} was {self.was} and is now {self.now}"


def first_difference(old: Any, new: Any, place: str = "") -> RequestDifference | None:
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
        return RequestDifference(place, _excerpt(old, start), _excerpt(new, start))
    return RequestDifference(place, _whole(old), _whole(new))


def _excerpt(text: str, start: int) -> str:
    return show(("…" if start else "") + text[start:], _SHOWN)


def _whole(value: Any) -> str:
    return "absent" if value is _MISSING else show(value, _SHOWN)
