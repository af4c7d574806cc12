"""Reads what an SDK, a framework or an agent returned, as messages with their words and tool calls.

Every part is text, a call, a result, something that holds those, or something known to be none of them.
Anything else is an error, since passing it over would read as "nothing was said and no tool was called".
"""

import re
from dataclasses import dataclass, field
from typing import Any

from mcp_evals.calls.framework_results import FRAMEWORKS, package_of, result_fields
from mcp_evals.calls.messages import Body, ToolResult, TracedToolCall, results_in, text_of
from mcp_evals.calls.output_calls import (
    WRAPPING_KEYS,
    Fields,
    as_call,
    as_result,
    first_of,
    id_of,
    is_named_for_calls,
    names,
    shown_call,
)
from mcp_evals.core.logged_input import LoggedInput
from mcp_evals.core.value_reading import fields_of, parsed, simplified
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.storable import to_plain
from mcp_evals.support.text import as_text, listing, show


class UnknownShape(ScorerError):
    """A value that may or may not hold words or tool calls."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"It cannot tell which tools are called by {what}. Return the model's reply or a list of "
            '{"name", "arguments"}, or pick that part with on=.'
        )
        self.what = what


_ROLES = {
    **dict.fromkeys(names("assistant model ai bot agent AIMessageChunk"), "assistant"),
    **dict.fromkeys(names("user human user-prompt"), "user"),
    **dict.fromkeys(names("system developer system-prompt"), "system"),
    **dict.fromkeys(names("tool function"), "tool"),
}
_TEXT_KINDS = names("text output_text input_text refusal")
_WORDS_KEYS = names("text refusal content")
_SILENT_KINDS = names(
    "summary_text reasoning reasoning_text thinking redacted_thinking image image_url input_image file "
    "input_file document audio compaction mcp_list_tools mcp_approval_response AgentFinish step-start "
    "source-url source-document"
)
CALL_LIST_KEYS = names("tool_calls toolCalls invalid_tool_calls function_calls intermediate_steps")
_CALL_KEYS = (*WRAPPING_KEYS, *CALL_LIST_KEYS, "calls", "toolInvocations")
_ALTERNATIVES_KEYS = names("choices candidates")
_PLACES_OF_CALLS = (*CALL_LIST_KEYS, *_ALTERNATIVES_KEYS, "calls", "messages", "object")
_BODY_KEYS = names("content parts blocks")
_HISTORY_KEYS = names("automatic_function_calling_history automaticFunctionCallingHistory")
_HOLDING_KEYS = (*_HISTORY_KEYS, *names("raw_item new_items messages message"), *_BODY_KEYS, "output")
_TEXT_KEYS = names("text final_text output_text answer reply response refusal structured_response")
# Parts of Gemini and Bedrock, which are named by their key.
_SILENT_KEYS = names(
    "reasoningContent toolResult function_response functionResponse inline_data inlineData file_data "
    "executable_code code_execution_result thought_signature thoughtSignature"
)
_KNOWN_KEYS = (*_CALL_KEYS, *_ALTERNATIVES_KEYS, *_HOLDING_KEYS, *_TEXT_KEYS, *_SILENT_KEYS, "final_output")
# LangChain and LlamaIndex keep the provider's own form of the calls here.
_RAW_KEY = "additional_kwargs"
_FIGURES_KEYS = names("usage usage_metadata provider_details")
# What may have a value in a message that says nothing.
_ABOUT_A_MESSAGE = re.compile(
    r"role|type|name|model|status|phase|.*(id|reason|usage|metadata)|(reasoning|thinking|stop|provider)\w*"
)
_DEEPEST_MESSAGE = 8
_CALL_MARKUP = re.compile(r"<tool_call>|<function[=_]|\[TOOL_CALLS\]|<\|python_tag\|>")


@dataclass
class ReadMessage:
    """`role` is assistant, user, system or tool. A message that brings tools' results is never the user's."""

    role: str
    texts: list[str] = field(default_factory=list)
    calls: list[TracedToolCall] = field(default_factory=list)
    # As a chat API takes it back, if it came in such a form.
    as_given: Body | None = None
    # Gemini's history has a message for each chunk of a streamed reply.
    may_go_on: bool = False


class Reading:
    """The messages in one value."""

    def __init__(self, value: Any) -> None:
        self.messages: list[ReadMessage] = []
        # A part that may hold further calls. The words are whole even so.
        self.doubt: str | None = None
        try:
            self._add(value, None)
        except RecursionError:
            raise UnknownShape("a value that is nested so deeply") from None
        if not self.calls and (markup := _CALL_MARKUP.search(words_in(self.messages))):
            self.doubt = f"text that holds {markup[0]}"

    @property
    def calls(self) -> list[TracedToolCall]:
        return [call for message in self.messages for call in message.calls]

    def _begin(self, role: str = "assistant", given: Fields | None = None) -> ReadMessage:
        may_go_on = given is not None and given.get("role") == "model"
        if not (may_go_on and self.messages and self.messages[-1].may_go_on):
            self.messages.append(
                ReadMessage(role, [], [], _as_given(role, given) if given else None, may_go_on)
            )
        return self.messages[-1]

    def _add(self, value: Any, message: ReadMessage | None) -> None:
        """`message` is the one that the value is part of, if any."""
        if isinstance(value, str | int | float):
            (message or self._begin()).texts.append(str(simplified(value)))
        elif _is_list(value):
            for item in value:
                self._add(item, message)
        elif value is not None:
            self._add_record(_fields(value), message)

    def _add_record(self, fields: Fields, message: ReadMessage | None) -> None:
        given, kind, role = _without_none(fields), _kind_of(fields), _role_of(fields)
        if role and "data" in given and not given.keys() & {"role", *_BODY_KEYS}:
            # A message that LangChain has serialised.
            self._add_record({"type": kind} | _fields(given["data"]), message)
        elif role not in (None, "assistant"):
            self._add_other_party(str(role), given)
        elif result := as_result(given, kind):
            self._answer(result)
        elif kind in _SILENT_KINDS or given.get("thought") is True:
            return
        elif kind in _TEXT_KINDS and fields.keys() & _WORDS_KEYS:
            self._add(first_of(given, _WORDS_KEYS), message)
        elif "role" not in given and not role and (call := as_call(given, kind)):
            (message or self._begin()).calls.append(call)
        elif message and kind and not role and not given.keys() & {*_CALL_KEYS, "text"}:
            raise UnknownShape(f"a part of type {kind}")
        else:
            self._check(fields, kind, role)
            self._add_parts(given, self._begin("assistant", fields) if role else message)

    def _check(self, fields: Fields, kind: str, role: str | None) -> None:
        given = _without_none(fields)
        is_known = role or "finish_reason" in fields or not fields.keys().isdisjoint(_KNOWN_KEYS)
        if not is_known or ("delta" in given and not given.keys() & {"message", "text"}):
            raise UnknownShape(f"a part of type {kind}" if kind else _with_keys(fields))
        if "role" in given and not role:
            raise UnknownShape(f"a message with the role {given['role']}")
        others = [key for key in given if key not in (*_KNOWN_KEYS, *_FIGURES_KEYS, _RAW_KEY)]
        if role and not any(given.get(key) for key in _KNOWN_KEYS):
            unread = [key for key in others if given[key] and not _ABOUT_A_MESSAGE.fullmatch(str(key))]
            if unread and not _called_in(given):
                raise UnknownShape(_with_keys(unread))
        # Where the calls have a place of their own, no other key hides any.
        has_their_place = fields.keys() & _PLACES_OF_CALLS
        hiding = [key for key in others if not has_their_place and is_named_for_calls(key, given[key])]
        if hiding or ("ended_by" in fields and "tool_calls" not in given):
            self.doubt = _with_keys(hiding) if hiding else "a conversation whose calls were not seen"

    def _add_other_party(self, role: str, given: Fields) -> None:
        plain = to_plain(given) | {"role": role}
        results = list(results_in([plain]))
        for result in results:
            self._answer(result)
        message = self._begin(role, given)
        message.role = "tool" if results else role
        message.texts.append(as_text(text_of(first_of(plain, _BODY_KEYS))))

    def _answer(self, result: ToolResult) -> None:
        for message in reversed(self.messages):
            for call in message.calls:
                is_meant = call.id == result.id if call.id and result.id else call.name == result.name
                if is_meant and call.result is None:
                    call.result, call.is_error = to_plain(result.value), result.is_error
                    return

    def _add_parts(self, given: Fields, message: ReadMessage | None) -> None:
        """Of the model's message, or of something that holds messages."""
        first = len(self.messages) - (message is not None)
        earlier_calls = len(message.calls) if message else 0
        self._add_held(given, message)
        said = words_in(self.messages[first:])
        for key in filter(given.__contains__, _TEXT_KEYS):
            if holds_messages(given[key]):
                self._add(given[key], message)
                continue
            text = as_text(to_plain(given[key]))
            is_block = message and key == "text" and not given.keys() & _BODY_KEYS
            # An answer beside the messages is often one of them again.
            if is_block or not said or (isinstance(given[key], str) and text not in said):
                self._add(text, message)
        if "final_output" in given:
            for inner in self.messages[first:]:
                inner.texts = []
            self._add(as_text(to_plain(given["final_output"])), None)
        if listed := _called_in(given):
            inside = [inner for inner in self.messages[first:] if inner.role == "assistant"]
            inside = inside or [self._begin()]
            # A conversation or a LangChain message lists its calls, and has the same ones in its content.
            for inner in inside:
                inner.calls[earlier_calls:] = beyond(listed, inner.calls[earlier_calls:])
            inside[-1].calls += listed

    def _add_held(self, given: Fields, message: ReadMessage | None) -> None:
        for key in (*_HOLDING_KEYS, *_ALTERNATIVES_KEYS):
            held: Any = given.get(key)
            if key in _ALTERNATIVES_KEYS and _is_list(held):
                if len(held) > 1 and len({tuple(map(shown_call, Reading(one).calls)) for one in held}) > 1:
                    raise ScorerError(f"The response has {key} that call different tools. Pick one with on=.")
                held = held[:1]
            elif key == "content" and message and isinstance(held, dict) and not holds_messages(held):
                self.doubt = _with_keys(held) if is_named_for_calls("", held) else self.doubt
                held = as_text(to_plain(held))
            # Vercel's messages have their text as `content`, and again among their `parts`.
            elif key == "content" and isinstance(held, str) and given.get("parts"):
                continue
            self._add(held, message)


def calls_made(output: Any) -> list[TracedToolCall]:
    """The calls in a response, in messages, in a framework's result, or in a list of calls or names."""
    if isinstance(output, LoggedInput):
        transcript: Any = output
        sessions = (transcript, *transcript.descendants())
        return [TracedToolCall(call.name, call.input) for session in sessions for call in session.tool_calls]
    data = parsed(output)
    if _is_list(data) and all(isinstance(item, str) for item in data):
        return _listed(data)
    reading = Reading(data)
    if reading.doubt:
        raise UnknownShape(reading.doubt)
    return reading.calls


def words_in(messages: list[ReadMessage]) -> str:
    """What the agent said in these messages."""
    said = ("".join(message.texts) for message in messages if message.role == "assistant")
    return "\n\n".join(filter(None, said))


def words_of_sdk_reply(value: Any) -> str | None:
    """None unless it is an SDK's or a framework's own object, with one answer and no open call."""
    if package_of(value) not in FRAMEWORKS or not holds_messages(value):
        return None
    try:
        reading = Reading(value)
    except ScorerError:
        return None
    is_over = not reading.doubt and all(call.result is not None for call in reading.calls)
    said = [message for message in reading.messages if words_in([message])]
    return words_in(said) if is_over and len(said) == 1 else None


def beyond(calls: list[TracedToolCall], others: list[TracedToolCall]) -> list[TracedToolCall]:
    """Of two accounts of the same calls, those that only the second has. The first gains their results."""
    unmatched, extra = list(calls), []
    for other in others:
        place = next((place for place, call in enumerate(unmatched) if call.name == other.name), None)
        if place is None:
            extra.append(other)
        elif (call := unmatched.pop(place)).result is None:
            call.result, call.is_error = other.result, call.is_error or other.is_error
    return extra


def holds_messages(value: Any, depth: int = 0) -> bool:
    """Whether it is in the form of a model's reply, or holds one, as opposed to the application's data."""
    if isinstance(value, str | int | float | None) or depth > _DEEPEST_MESSAGE:
        return False
    if _is_list(value):
        return any(holds_messages(item, depth + 1) for item in value)
    if result_fields(value) is not None:
        return True
    fields = fields_of(value) or {}
    kind, role, keys = _kind_of(fields), _role_of(fields), fields.keys()
    is_message = (
        simplified(fields.get("role")) == "assistant"
        or (role and keys & {*_BODY_KEYS, "data"})
        or ("content" in keys and keys & {"role", "part_kind"})
    )
    is_block = (
        (kind in _TEXT_KINDS and "text" in keys)
        or (kind and id_of(_without_none(fields)) and as_call(_without_none(fields), kind))
        or (package_of(value) == "google" and "thought" in keys)
    )
    is_response = fields.get("object") in ("chat.completion", "response") or (
        depth > 0 and keys & {"delta", "finish_reason", "finishReason"}
    )
    inner = (fields.get(key) for key in (*_HOLDING_KEYS, *_ALTERNATIVES_KEYS, *_TEXT_KEYS))
    return bool(is_message or is_block or is_response) or any(holds_messages(one, depth + 1) for one in inner)


def _called_in(given: Fields) -> list[TracedToolCall]:
    """The calls under the keys that are for calls."""
    calls: list[TracedToolCall] = []
    for key in filter(given.__contains__, _CALL_KEYS):
        held = given[key]
        if key == "intermediate_steps" and _is_list(held):
            held = [step[0] if _is_list(step) and step else step for step in held]
        wrapped = _fields(held) if key in WRAPPING_KEYS and not isinstance(held, str) else {}
        if call := as_call({"id": given.get("id")} | _without_none(wrapped), "function"):
            call.result = given.get("result", call.result)
            calls.append(call)
        else:
            calls += _listed(parsed(held))
    raw = given.get(_RAW_KEY)
    return calls + beyond(calls, _called_in(_without_none(raw))) if isinstance(raw, dict) else calls


def _listed(held: Any) -> list[TracedToolCall]:
    """Each item is a tool's name, or holds a call."""
    if _is_list(held):
        return [call for item in held for call in _listed(item)]
    if isinstance(held, str):
        return [TracedToolCall(held.strip(), None)] if held.strip() else []
    if not held:
        return []
    if calls := calls_made(held):
        return calls
    raise UnknownShape(f"a list of calls that holds {show(held)}")


def _as_given(role: str, fields: Fields) -> Body | None:
    if not fields.keys() & {"content", "tool_calls"} or fields.keys() & {"part_kind", "parts", "blocks"}:
        return None
    kept = {key: fields[key] for key in ("tool_calls", "tool_call_id", "name") if fields.get(key)}
    return dict(to_plain({"role": role, "content": fields.get("content"), **kept}))


def _fields(value: Any) -> Fields:
    fields = result_fields(value) or fields_of(value)
    if fields is None:
        raise UnknownShape(f"a {type(value).__name__}")
    return fields


def _without_none(fields: Fields) -> Fields:
    """SDKs fill the fields that are not set with None."""
    return {key: item for key, item in fields.items() if item is not None}


def _kind_of(fields: Fields) -> str:
    kind = simplified(fields.get("part_kind") or fields.get("block_type") or fields.get("type"))
    return kind if isinstance(kind, str) else ""


def _role_of(fields: Fields) -> str | None:
    if (role := simplified(fields.get("role"))) is not None:
        return _ROLES.get(str(role).lower())
    kind = _kind_of(fields)
    if kind == "message" or (not kind and {"content", "tool_calls"} <= fields.keys()):
        return "assistant"
    # As a type, "function" is a call.
    return None if kind == "function" else _ROLES.get(kind)


def _is_list(value: Any) -> Any:
    return isinstance(value, list | tuple) and not hasattr(value, "_asdict")


def _with_keys(keys: Any) -> str:
    return f"a value with the keys {listing(map(str, keys), 6)}"
