"""Splits a stream into its events: server-sent events, AWS's frames, Gemini's array or lines of JSON."""

import base64
import json
import re
import struct
from collections.abc import Iterator

from mcp_evals.calls.messages import Body
from mcp_evals.support.json_text import parsed_or

_DATA_LINE = re.compile(rb"^data: ?(.*?)\r?$", re.MULTILINE)
_ERROR_EVENT = re.compile(rb"^event: ?error\r?$", re.MULTILINE)
_AWS_PRELUDE = struct.Struct(">III")
CLOSING_MARKER = b"[DONE]"


def data_lines(raw: bytes) -> list[bytes]:
    """The value of each `data:` line among these server-sent events."""
    return _DATA_LINE.findall(raw)


def events_in(raw: bytes) -> list[Body]:
    """OpenAI's closing marker becomes the event {"done": True}. An event that was cut short is left out."""
    if raw[:1] == b"\0":
        return list(_aws_events(raw))
    if raw.lstrip()[:1] in (b"[", b"{"):
        return _array_items(raw.decode(errors="replace"))
    events = list(_server_sent_events(raw))
    if (named := _ERROR_EVENT.search(raw)) and not any(event.get("error") for event in events):
        said = b"".join(data_lines(raw[named.end() :])[:1]).decode(errors="replace")
        events.append({"error": json_object(said) or said or "The stream ended in an error."})
    return events


def _server_sent_events(raw: bytes) -> Iterator[Body]:
    pending = b""
    for data in data_lines(raw):
        if data.strip() == CLOSING_MARKER:
            yield {"done": True}
        # One event's data may take several lines.
        elif (event := json_object(data) or json_object(pending + data)) is not None:
            pending = b""
            yield event
        elif pending or data.startswith(b"{"):
            pending += data


def json_object(raw: bytes | str) -> Body | None:
    """None unless the text is one whole JSON object."""
    value = parsed_or(raw, None)
    return value if isinstance(value, dict) else None


def _array_items(text: str) -> list[Body]:
    """Without alt=sse, Gemini streams one JSON array. Ollama streams its objects with nothing around them."""
    decoder, items, end = json.JSONDecoder(), [], 0
    while (start := text.find("{", end)) >= 0:
        try:
            item, end = decoder.raw_decode(text, start)
        except ValueError:
            break
        items.append(item)
    return items


def _aws_events(raw: bytes) -> Iterator[Body]:
    """Each frame is its length, its headers' length, a checksum, the headers, the payload and a checksum."""
    start = 0
    while start + _AWS_PRELUDE.size <= len(raw):
        length, headers_length, _ = _AWS_PRELUDE.unpack_from(raw, start)
        if length < _AWS_PRELUDE.size or start + length > len(raw):
            return
        payload_start = start + _AWS_PRELUDE.size + headers_length
        headers = raw[start + _AWS_PRELUDE.size : payload_start]
        event = json_object(raw[payload_start : start + length - 4]) or {}
        if b":exception-type" in headers or b":error-code" in headers:
            yield {"error": event or "The stream ended in an error."}
        elif "bytes" in event:
            # InvokeModel wraps the events of the model's own format.
            yield json_object(base64.b64decode(event["bytes"])) or {}
        else:
            yield event
        start += length
