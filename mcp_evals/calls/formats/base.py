"""What every wire format's reader does."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from mcp_evals.calls.messages import Body, ToolCall
from mcp_evals.calls.reply import Reply
from mcp_evals.calls.streams import events_in, json_object
from mcp_evals.calls.usage_reading import read_usage


class Gathered(NamedTuple):
    """The body that a reply would have had unstreamed, and whether its stream reached its end."""

    body: Body
    is_whole: bool


class WireFormat:
    """Reads one API's requests and replies. The bodies are plain JSON data."""

    provider: str
    operation = "chat"
    # Whether a stream reports its usage only once it is over.
    ends_with_usage = False

    def fits(self, request: Body) -> bool:
        """Whether a request to a path like this API's really is one of its calls."""
        raise NotImplementedError

    def input(self, request: Body) -> Any:
        """The messages, with the system prompt as the first."""
        raise NotImplementedError

    def content(self, body: Body) -> Reply:
        """What the model said and which tools it called."""
        raise NotImplementedError

    def gather(self, events: list[Body]) -> Gathered:
        """Add up the events of a stream."""
        raise NotImplementedError

    def read_bytes(self, raw: bytes) -> Reply:
        """Read a reply's decompressed body, streamed or not."""
        if raw.lstrip()[:1] == b"{" and (body := json_object(raw)) is not None:
            return self.read(body)
        return self.read_events(events_in(raw))

    def read_events(self, events: list[Body]) -> Reply:
        if not events:
            return Reply.unread()
        reply = self.read(*self.gather(events))
        if reply.error is None and (error := next(filter(None, map(_error_in, events)), None)):
            reply.error = error_message(error)
        return reply

    def read(self, body: Body, is_whole: bool = True) -> Reply:
        """A reply may report a failure despite its status of 200, and then has an `error`."""
        reply = self.content(body)
        reply.is_whole, reply.usage = is_whole, read_usage(body)
        reply.id = _text(body.get("id") or body.get("responseId"))
        reply.model = _text(body.get("model") or body.get("modelVersion"))
        if reply.error is None and (error := _error_in(body)):
            reply.error = error_message(error)
        for call in reply.tool_calls:
            call.name = str(call.name)
            if call.arguments in (None, "null"):
                call.arguments = {}
        return reply


def _error_in(body: Body) -> Any:
    """Groq and others put theirs inside a field of their own, such as `x_groq`."""
    for name, value in body.items():
        if name[:2] == "x_" and isinstance(value, dict) and value.get("error"):
            return value["error"]
    return body.get("error")


def _text(value: Any) -> str | None:
    return value if isinstance(value, str) else None


def error_message(error: Any) -> str:
    return str(error.get("message") or error) if isinstance(error, dict) else str(error)


def with_system(system: Any, messages: Any) -> Any:
    if not system:
        return messages
    listed = [{"role": "user", "content": messages}] if isinstance(messages, str) else messages
    return [{"role": "system", "content": system}, *(listed or [])]


def reply_of(texts: Iterable[str | None], tool_calls: list[ToolCall]) -> Reply:
    return Reply("".join(filter(None, texts)), tool_calls)
