"""When two requests are the same one, for replay."""

import hashlib
import json
import re
from collections.abc import Iterator
from typing import Any

from mcp_evals.calls.messages import results_in
from mcp_evals.calls.model_call import digest
from mcp_evals.metering.request import MEANINGFUL_HEADERS, ModelRequest

_MESSAGE_KEYS = ("messages", "input", "contents")
# The value of a key such as "id", "tool_call_id" or "toolUseId", in JSON text.
_ID_VALUE = re.compile(r'(?<=[iI]d": )"[^"\\]+"')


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
