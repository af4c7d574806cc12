"""Turns a stream that an application gave into one output, and refuses one that failed or broke off."""

import operator
import re
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

from mcp_evals.calls.formats.anthropic import Messages
from mcp_evals.calls.formats.base import WireFormat
from mcp_evals.calls.formats.bedrock import Converse
from mcp_evals.calls.formats.gemini import GenerateContent
from mcp_evals.calls.formats.openai_chat import ChatCompletions
from mcp_evals.calls.formats.openai_responses import Responses
from mcp_evals.calls.framework_results import package_of
from mcp_evals.calls.messages import Body, Message, ToolCall, parsed_arguments
from mcp_evals.core.context import current_run
from mcp_evals.core.templates import look_up
from mcp_evals.support.errors import EvalsError, HarnessError
from mcp_evals.support.json_text import parsed_or
from mcp_evals.support.storable import leaves, to_plain
from mcp_evals.support.text import show

_KIND_KEYS = ("event", "type", "kind", "object")
_PIECE_KEYS = ("text", "token", "content", "delta", "chunk", "answer", "response", "output", "completion")
_CLOSING_KEYS = (*_KIND_KEYS, "id", "done", "finish_reason", "usage", "sources", "citations", "metadata")
_CHUNKS_COMPARED = 50
_SERVER_SENT = re.compile(r"(data|event): ?.*\n|:.*\n\n|\n+$")
_YIELD_TEXT = "Have the task yield only the text of its answer, or return the whole of it."
_FAILURE = re.compile(r"error|\bfail|exception|\babort|\bcancel|\bfatal|\btimeout")
# An agent goes on after one of its tools has failed.
_ABOUT_A_TOOL = re.compile(r"tool|\bcall\b")
_OUTCOME_PATHS = (
    *("status", "status.state", "result.status.state", "data.status", "finish_reason", "finishReason"),
    *("stop_reason", "choices.0.finish_reason"),
)
# The event that opens a reply in each protocol, and those that close it.
_CLOSINGS = {
    "message start": ("message stop", "message end", "done"),
    "response created": ("response completed", "response incomplete"),
    "text start": ("text end",),
    "run started": ("run finished", "run completed"),
}


def kind_of(event: Any, name: str = "") -> str:
    """What an event calls itself, as lowercase words. `name` is that of a server-sent event."""
    own = [event.get(key) for key in _KIND_KEYS] if isinstance(event, dict) else []
    kinds = [kind for kind in (name, *own) if kind and isinstance(kind, str)]
    return ", ".join(dict.fromkeys(_words(kind) for kind in kinds if kind != "message"))


def _words(name: str) -> str:
    return " ".join(re.findall(r"[A-Z]?[a-z\d]+|[A-Z]+", name)).lower() or name


def check_stream(events: Sequence[Any], kinds: Sequence[str], *, was_closed: bool = False) -> None:
    """Raise if an event reports a failure, or if the protocol's last event is missing."""
    awaited: tuple[str, ...] = ()
    for event, kind in zip(events, kinds, strict=True):
        if _has_failed(event, kind):
            raise EvalsError(f"The stream reports an error: {show(event or kind, 1000)}")
        awaited = _CLOSINGS.get(kind, () if kind in awaited else awaited)
    records = [event for event in events if isinstance(event, dict)]
    endings = [look_up(event, "choices.0.finish_reason") for event in records]
    is_open = None in endings and not any(isinstance(ending, str) for ending in endings)
    if not was_closed and (awaited or is_open or (records and records[-1].get("done") is False)):
        raise EvalsError(f"The stream broke off before its last event, after {show(events[-1], 300)}")


def _has_failed(event: Any, kind: str) -> bool:
    if _ABOUT_A_TOOL.search(kind) and "error" not in kind.split(", "):
        return False
    if not isinstance(event, dict):
        return bool(_FAILURE.search(kind)) or str(event).startswith("[ERROR]")
    outcomes = [look_up(event, path) for path in _OUTCOME_PATHS]
    return bool(
        _FAILURE.search(kind)
        or any(_FAILURE.match(word.lower()) for word in outcomes if isinstance(word, str) and " " not in word)
        or any(event[key] for key in event if re.fullmatch(r"(?i)errors?(_?message)?|\w*exception", key))
    )


def stream_output(chunks: list[Any], *, whole: bool = False) -> Any:
    """Text is joined, and so are a model's chunks. Of any others, the last is the output.

    With `whole`, it is an error if that leaves out something that another chunk held.
    """
    chunks = [chunk for chunk in chunks if chunk is not None]
    if chunks and all(isinstance(chunk, bytes) for chunk in chunks):
        return b"".join(chunks)
    texts = [chunk for chunk in chunks if isinstance(chunk, str)]
    if len(texts) == len(chunks):
        return _joined_text(texts)
    if {type(chunk).__name__ for chunk in chunks} == {"AddableDict"}:
        return dict(reduce(operator.add, chunks))
    if (reply := model_reply(chunks)) is not None:
        return reply
    output = "".join(texts) if isinstance(chunks[-1], str) else chunks[-1]
    others = [to_plain(chunk) for chunk in chunks if not isinstance(chunk, str)] if texts or whole else []
    check_stream(others, [kind_of(event) for event in others])
    if _only_closes(last := to_plain(chunks[-1])) and any(map(_holds_a_piece, chunks[:-1])):
        raise HarnessError(f"The stream ends with {show(last)}, and its text would be lost. {_YIELD_TEXT}")
    if not texts:
        _check_last_is_whole([to_plain(chunk) for chunk in chunks[-_CHUNKS_COMPARED:]])
    if whole:
        kept = "\n".join(map(str, leaves(to_plain(output))))
        for part in leaves([others, "".join(texts)]):
            if isinstance(part, str) and part not in kept:
                raise HarnessError(
                    f"The stream's chunks cannot be joined, and {show(part)} would be lost. Have the agent "
                    "yield only its text, or return its whole reply."
                )
    return output


def _joined_text(texts: list[str]) -> str:
    """Each is a further piece, or all that was said so far, as pydantic-ai gives it."""
    said = [text for text in texts if text]
    if len(said) > 1 and all(_SERVER_SENT.match(text) for text in said):
        raise HarnessError(f"The chunks are server-sent events, such as {show(said[0])}. {_YIELD_TEXT}")
    if len(said) > 1 and all(text.startswith("{") and text.endswith("}\n") for text in said):
        _check_last_is_whole([parsed_or(text, None) for text in said[-_CHUNKS_COMPARED:]])
    grows = len(said) > 1 and all(later.startswith(text) for text, later in pairwise(said))
    # Short pieces, such as "1" and "10", may begin alike by chance.
    is_telling = grows and len(said[-1]) >= (8 if len(set(said)) > 1 else 20)
    return said[-1] if is_telling else "".join(texts)


def _check_last_is_whole(records: list[Any]) -> None:
    """The last record stands for the stream, unless its text is just one of the pieces."""
    # Reports of progress are of another kind than the answer that follows them.
    alike = [one for one in records if _shape_of(one) == _shape_of(records[-1])]
    *earlier, last = map(_texts_by_place, alike)
    for place, text in last.items():
        lost = [piece for one in earlier if (piece := one.get(place)) and piece.strip() not in text]
        if len(lost) > 1 or (lost and not text):
            raise HarnessError(
                f"The chunks hold pieces of text in {place}, such as {show(lost[0])}. {_YIELD_TEXT}"
            )
        if lost and (run := current_run()):
            run.warn(f"Only a stream's last chunk is scored, and an earlier one had other text in {place}.")


def _only_closes(record: Any) -> bool:
    return isinstance(record, dict) and all(key in _CLOSING_KEYS or not part for key, part in record.items())


def _holds_a_piece(chunk: Any) -> bool:
    return bool(chunk) if isinstance(chunk, str) else any(_texts_by_place(to_plain(chunk)).values())


def _shape_of(record: Any) -> object:
    return (kind_of(record), record.keys(), record.get("status")) if isinstance(record, dict) else None


def _texts_by_place(value: Any, place: str = "") -> dict[str, str]:
    if isinstance(value, list):
        return _texts_by_place(value[0], f"{place}[0]") if value else {}
    found: dict[str, str] = {}
    for key, item in value.items() if isinstance(value, dict) else ():
        inner = f"{place}.{key}".lstrip(".")
        is_piece = key in _PIECE_KEYS and isinstance(item, str | None)
        found |= {inner: item or ""} if is_piece else _texts_by_place(item, inner)
    return found


def model_reply(chunks: list[Any]) -> Any | None:
    """The text of a model's stream, or with tool calls its message. None for any other chunks."""
    if {type(chunk).__name__ for chunk in chunks} == {"AIMessageChunk"}:
        message = reduce(operator.add, chunks)
        return message.content if isinstance(message.content, str) and not message.tool_calls else message
    wire = next(filter(None, (_format_of(_event(chunk)) for chunk in chunks[:2])), None)
    if wire is None:
        return None
    events = [_event(chunk) for chunk in chunks]
    if not all(events):
        raise HarnessError("The stream mixes a model's chunks with other values. Yield only one kind.")
    check_stream(events, [kind_of(event) for event in events])
    try:
        if isinstance(wire, Converse):
            events = [part for event in events for part in event.values()]
        reply = wire.read_events(events)
    except (AttributeError, LookupError, TypeError, ValueError):
        raise HarnessError(f"The stream begins as one of {wire.provider}, and goes on otherwise.") from None
    if reply.error or (isinstance(wire, GenerateContent) and not reply.is_whole):
        raise EvalsError(f"The stream ended early: {reply.error or 'its last chunk is missing'}")
    calls = [ToolCall(call.id, call.name, parsed_arguments(call.arguments)) for call in reply.tool_calls]
    return Message(reply.text, calls).to_message() if calls else reply.text


def _event(chunk: Any) -> Body:
    """As it was sent. Empty if the chunk is no record."""
    is_renamed = package_of(chunk) == "google" and hasattr(chunk, "model_dump")
    plain = to_plain(chunk.model_dump(by_alias=True) if is_renamed else chunk)
    return plain if isinstance(plain, dict) else {}


def _format_of(event: Body) -> WireFormat | None:
    if event.get("object") == "chat.completion.chunk" or isinstance(look_up(event, "choices.0.delta"), dict):
        return ChatCompletions()
    if str(event.get("type")).startswith("response."):
        return Responses()
    if event.get("type") == "message_start" and "message" in event:
        return Messages()
    if isinstance(look_up(event, "candidates.0.content.parts"), list):
        return GenerateContent()
    return Converse() if event.keys() & {"messageStart", "contentBlockDelta"} else None
