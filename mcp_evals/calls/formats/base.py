"""What every wire format's reader does."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

Body = dict[str, Any]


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

    def output(self, reply: Body) -> Any:
        """The text, or with tool calls {"content", "tool_calls"}."""
        raise NotImplementedError

    def gather(self, events: list[Body]) -> Gathered:
        """Add up the events of a stream."""
        raise NotImplementedError

    def error(self, reply: Body) -> str | None:
        """What went wrong, if the reply reports a failure despite its status of 200."""
        return error_message(reply["error"]) if reply.get("error") else None


def error_message(error: Any) -> str:
    return str(error.get("message") or error) if isinstance(error, dict) else str(error)


def with_system(system: Any, messages: Any) -> Any:
    if not system:
        return messages
    listed = [{"role": "user", "content": messages}] if isinstance(messages, str) else messages
    return [{"role": "system", "content": system}, *(listed or [])]


def tool_call(call_id: Any, name: Any, arguments: Any) -> Body:
    """Arguments that come as JSON text are parsed. Text that is no JSON stays as it is."""
    if isinstance(arguments, str):
        try:
            arguments = json.loads(arguments or "{}")
        except ValueError:
            return {"id": call_id, "name": str(name), "arguments": arguments}
    return {"id": call_id, "name": str(name), "arguments": {} if arguments is None else arguments}


def as_output(texts: Iterable[str | None], tool_calls: list[Body]) -> Any:
    text = "".join(filter(None, texts))
    return {"content": text, "tool_calls": tool_calls} if tool_calls else text
