"""Reads an endpoint's stream: server-sent events, lines of JSON, or the data stream of Vercel's AI SDK."""

import re
from itertools import pairwise
from typing import Any, NamedTuple

from mcp_evals.calls.output_streams import check_stream, kind_of
from mcp_evals.core.case import ABSENT
from mcp_evals.support.errors import EvalsError, HarnessError
from mcp_evals.support.json_text import parsed_or
from mcp_evals.support.text import one_line, show
from mcp_evals.tasks.replies import CLOSING_KIND, Output, charge_reported_usage, part_at
from mcp_evals.tasks.sending import Response

_DONE = "[DONE]"
_LINE_END = re.compile(r"\r\n|\r|\n")
_EVENT_FIELD = re.compile(r"(data|event|id|retry|)(?:: ?(.*))?")
_VERCEL_LINE = re.compile(r'([0-9a-k]):(["\[{].*)')
_VERCEL_KINDS = {"0": "text-delta", "3": "error", "9": "tool-call", "a": "tool-result", "d": "finish"}
# Events that may have a field of the answer's name, and are no part of the answer.
_ASIDE = re.compile(r"reasoning|think|thought|tool|\bcall\b|status|progress|\bping\b|heartbeat|keep ?alive")
_REMEDY = "Give output= a function, which gets the list of events."


class Event(NamedTuple):
    kind: str
    # Parsed where it is a JSON object.
    data: Any


def events_in(response: Response, output: Output) -> list[Event] | None:
    """None if the reply is no stream."""
    text, content_type = response.text, response.content_type
    is_unlabelled = re.match(r"(data|event): ", text) and text.endswith(("\n\n", "\r\n\r\n"))
    if content_type == "text/event-stream" or is_unlabelled:
        return _server_sent(text)
    lines = [line for line in _LINE_END.split(text) if line.strip()]
    if len(lines) > 1 and all(map(_VERCEL_LINE.fullmatch, lines[:2])):
        return [_vercel_event(line) for line in lines]
    must_be_json = isinstance(output, str) or content_type.endswith("json")
    telling = lines[:1] if must_be_json else lines
    has_records = len(lines) > 1 and all(isinstance(parsed_or(line, None), dict) for line in telling)
    if has_records or content_type.endswith(("ndjson", "jsonl", "jsonlines")):
        return [Event(kind_of(data), data) for data in map(_json_line, lines)]
    return None


def _json_line(line: str) -> Any:
    if (data := parsed_or(line, ABSENT)) is ABSENT and line != _DONE:
        raise EvalsError(f"The stream broke off, or has a line that is not JSON: {one_line(line, 300)}")
    return line if data is ABSENT else data


def _vercel_event(line: str) -> Event:
    code, _, rest = line.partition(":")
    kind, value = _VERCEL_KINDS.get(code, code), _json_line(rest)
    fields = value if isinstance(value, dict) else {"delta" if code == "0" else "value": value}
    return Event(kind_of(None, kind), fields | {"type": kind})


def _server_sent(stream: str) -> list[Event]:
    events = []
    blocks = _LINE_END.sub("\n", stream).split("\n\n")
    for place, block in enumerate(blocks, 1):
        fields: list[tuple[str, str]] = []
        for line in block.split("\n"):
            if (found := _EVENT_FIELD.fullmatch(line)) is None:
                raise EvalsError(f"The stream has a line that is no part of an event: {one_line(line, 300)}")
            fields.append((found[1], found[2] or ""))
        lines = [value for field, value in fields if field == "data"]
        name, text = dict(fields).get("event", ""), "\n".join(lines)
        data = parsed_or(text, text) if text.startswith("{") else text
        # Some servers leave out the last blank line, which does no harm where the data is plainly whole.
        if place == len(blocks) and (lines or name) and isinstance(data, str) and data != _DONE:
            raise EvalsError(
                f"The stream broke off inside an event: {one_line(block, 300)}. Check the server's log, and "
                "that it ends each event with a blank line."
            )
        if lines or name:
            events.append(Event(kind_of(data, name), data if lines else None))
    return events


def answer_in_stream(stream: list[Event], output: Output) -> Any:
    """A path is looked up in each event, and text is joined. A function is given the list of events."""
    events = [event for event in stream if event.data != _DONE]
    records, kinds = [event.data for event in events], [event.kind for event in events]
    charge_reported_usage(*records, kinds=kinds)
    check_stream(records, kinds, was_closed=len(events) < len(stream))
    events = [event for event in events if event.data is not None]
    if callable(output):
        return output([event.data for event in events])
    if not events:
        raise EvalsError("The stream holds no event. Check the server's log.")
    if output:
        return _at_path(events, output)
    if not all(isinstance(event.data, str) for event in events):
        return [event.data for event in events]
    if all(isinstance(parsed_or(event.data, None), str) for event in events if not event.kind):
        events = [Event(kind, parsed_or(data, data)) for kind, data in events]
    # An event such as "end" often carries a word of its own.
    words = [event for event in events if not (CLOSING_KIND.search(event.kind) and _is_marker(event.data))]
    return _joined(words, are_deltas=True)


def _is_marker(text: str) -> bool:
    return bool(re.fullmatch(r"(?i)\W*(done|end|ping|keep-?alive|null|)\W*", text))


def _at_path(events: list[Event], path: str) -> Any:
    for kind, data in events:
        if isinstance(data, str) and (data.startswith("{") or not (kind or _is_marker(data))):
            raise EvalsError(f"An event is not a JSON object, so it has no {path!r}: {one_line(data, 300)}")
    # Gemini marks reasoning beside the text, and not in the event's kind.
    mark = f"{path.rpartition('.')[0]}.thought".lstrip(".")
    parts = [Event(kind, part_at(data, path)) for kind, data in events if part_at(data, mark) is not True]
    parts = [part for part in parts if part.data is not ABSENT and part.data is not None]
    if not parts:
        shown = show([event.data for event in events], 300)
        raise EvalsError(f"No event has {path!r}, which output= asks for: {shown}")
    parts = [part for part in parts if not _ASIDE.search(part.kind)] or parts
    texts = [part for part in parts if isinstance(part.data, str)]
    if len(texts) == len(parts):
        last = next(data for _, data in reversed(events) if part_at(data, path) == texts[-1].data)
        flags = [key for key, value in last.items() if value is True] if isinstance(last, dict) else []
        is_marked = bool(texts[-1].data) and any(CLOSING_KIND.search(kind_of(None, key)) for key in flags)
        return _joined(texts, are_deltas=bool(re.search("delta|candidates", path)), is_marked=is_marked)
    if any(part.data for part in texts) and parts[-1].kind in {part.kind for part in texts}:
        raise HarnessError(f"The events have both text and other values at {path!r}. {_REMEDY}")
    return parts[-1].data


def _joined(parts: list[Event], *, are_deltas: bool, is_marked: bool = False) -> str:
    """Each text is a further piece, or all that was said so far. `is_marked`: the last is called final."""
    parts = [part for part in parts if part.data]
    parts = [part for part in parts if not _ASIDE.search(part.kind)] or parts
    texts, kinds = [part.data for part in parts], list(dict.fromkeys(part.kind for part in parts))
    if len(texts) < 2:
        return "".join(texts)
    if len(kinds) > 1:
        said = _joined([part for part in parts if part.kind != kinds[-1]], are_deltas=are_deltas).strip()
        recaps = [part.data for part in parts if part.kind == kinds[-1]]
        if said in "".join(recaps):
            return "".join(recaps)
        raise HarnessError(f"The kinds of event {show(kinds)} hold different text. {_REMEDY}")
    said = "".join(texts[:-1]).strip()
    if are_deltas or not said or (all(len(text) == 1 for text in texts) and not is_marked):
        return "".join(texts)
    grows = all(later.startswith(text) for text, later in pairwise(texts))
    # Of two texts alone, the second may begin as the first does by chance.
    is_telling = is_marked or (len(texts) > 2 and len(set(texts)) > 1)
    if is_telling and (grows or texts[-1].strip().startswith(said)):
        return str(texts[-1])
    if grows:
        raise HarnessError(f"The events {show(texts)} may be pieces of the answer, or repeat it. {_REMEDY}")
    return "".join(texts)
