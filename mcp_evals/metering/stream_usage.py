"""OpenAI's chat streams report their tokens only on request. We ask, and hide the answer from the caller."""

import json
import re

from mcp_evals.calls.formats.recognising import CHAT
from mcp_evals.calls.streams import json_object
from mcp_evals.metering.request import ModelRequest

_EVENT_END = re.compile(rb"\r?\n\r?\n")
# Inside a JSON string the quotes would be escaped, so this never matches what the model wrote.
_NO_USAGE_YET = re.compile(rb', ?"usage": ?null')
_endpoints_that_refuse: set[str] = set()


def body_asking_for_usage(request: ModelRequest) -> bytes | None:
    """The body to send in place of the application's, or None to send that."""
    if request.wire is not CHAT or not request.body.get("stream") or request.is_signed:
        return None
    options = request.body.get("stream_options") or {}
    if options.get("include_usage") or request.endpoint in _endpoints_that_refuse:
        return None
    return json.dumps(request.body | {"stream_options": options | {"include_usage": True}}).encode()


def note_if_refused(request: ModelRequest, error_body: bytes) -> bool:
    """Whether an error is the server's answer to our asking. That endpoint is then not asked again."""
    is_refusal = b"stream_options" in error_body or b"include_usage" in error_body
    if is_refusal:
        _endpoints_that_refuse.add(request.endpoint)
    return is_refusal


class UsageFilter:
    """Takes out of a stream what our asking added to it."""

    def __init__(self) -> None:
        self._partial = b""

    def passed(self, chunk: bytes) -> bytes:
        """The events that this chunk completes."""
        data, start, kept = self._partial + chunk, 0, []
        for ending in _EVENT_END.finditer(data):
            kept.append(_without_usage(data[start : ending.end()]))
            start = ending.end()
        self._partial = data[start:]
        return b"".join(kept)

    def rest(self) -> bytes:
        """What is left when the stream ends."""
        rest, self._partial = self._partial, b""
        return rest


def _without_usage(event: bytes) -> bytes:
    event = _NO_USAGE_YET.sub(b"", event)
    if b'"usage"' not in event:
        return event
    chunk = json_object(event.partition(b"data:")[2]) or {}
    return b"" if chunk.get("usage") and not chunk.get("choices") else event
