"""What a model's reply says, from its bytes or from the objects that an SDK made of them."""

from dataclasses import dataclass
from typing import Any

from mcp_evals.calls.formats.base import Body, WireFormat
from mcp_evals.calls.streams import events_in, json_object
from mcp_evals.calls.usage import CallUsage, read_usage


@dataclass(slots=True)
class Reading:
    """In a reply that is not whole, `usage` is at most what had been reported before it broke off."""

    is_whole: bool = False
    output: Any = None
    usage: CallUsage | None = None
    error: str | None = None
    id: str | None = None
    model: str | None = None


def read_bytes(wire: WireFormat, raw: bytes) -> Reading:
    """Read a reply's decompressed body, streamed or not."""
    if raw.lstrip()[:1] == b"{":
        body = json_object(raw)
        return Reading() if body is None else read_body(wire, body)
    return read_events(wire, events_in(raw))


def read_events(wire: WireFormat, events: list[Body]) -> Reading:
    if not events:
        return Reading()
    gathered = wire.gather(events)
    return read_body(wire, gathered.body, is_whole=gathered.is_whole)


def read_body(wire: WireFormat, body: Body, *, is_whole: bool = True) -> Reading:
    return Reading(
        is_whole=is_whole,
        output=wire.output(body),
        usage=read_usage(body),
        error=wire.error(body),
        id=_text(body.get("id") or body.get("responseId")),
        model=_text(body.get("model") or body.get("modelVersion")),
    )


def _text(value: Any) -> str | None:
    return value if isinstance(value, str) else None
