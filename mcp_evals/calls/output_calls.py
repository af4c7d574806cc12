"""Finds the tool calls in what an SDK or an agent framework returns.

Every part is either a call, something that holds calls, or something known to be none. Anything else is an
error, since passing it over would read as "no tool was called".
"""

import re
from collections.abc import Iterator
from typing import Any

from mcp_evals.calls.messages import ToolCall
from mcp_evals.core.logged_input import LoggedInput
from mcp_evals.core.value_reading import fields_of, parsed, simplified
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.text import listing, show


class UnknownShape(ScorerError):
    """A value that may or may not hold tool calls."""


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


NAME_KEYS = _names("name tool tool_name toolName")
ARGUMENT_KEYS = _names("arguments input args parameters params kwargs tool_input tool_args")
# Keys of a call that say nothing of what was asked for.
BOOKKEEPING_KEYS = _names("id call_id tool_call_id toolCallId toolUseId type part_kind index")
_OUTCOME_KEYS = _names("result output is_error error status")
_CALL_KINDS = _names(
    "function function_call tool_call tool-call tool_use invalid_tool_call builtin-tool-call "
    "server_tool_call mcp_approval_request AgentAction AgentActionMessageLog"
)
_KINDS_WITHOUT_CALLS = _names(
    "text output_text input_text summary_text refusal reasoning thinking redacted_thinking image image_url "
    "input_image file input_file document audio compaction mcp_list_tools mcp_approval_response human system "
    "tool system-prompt user-prompt retry-prompt AgentFinish"
)
_ROLES_WITHOUT_CALLS = _names("user tool system developer function human")
_SPEAKERS = _names("assistant model ai message")
# One call, inside a wrapper.
WRAPPING_KEYS = _names("function custom function_call functionCall toolUse tool_call")
_CALL_LIST_KEYS = _names("tool_calls toolCalls invalid_tool_calls calls function_calls intermediate_steps")
_HISTORY_KEYS = _names("automatic_function_calling_history automaticFunctionCallingHistory")
_CONTENT_KEYS = _names("raw_item new_items messages message parts content output")
_ALTERNATIVES_KEYS = _names("choices candidates")
_HOLDING_KEYS = (*_HISTORY_KEYS, *_ALTERNATIVES_KEYS, *WRAPPING_KEYS, *_CALL_LIST_KEYS, *_CONTENT_KEYS)
_FIGURES_KEYS = _names("usage usage_metadata provider_details")
_TEXT_KEYS = _names(
    "text final_text answer reply response refusal reasoningContent toolResult function_response "
    "functionResponse inline_data inlineData file_data executable_code code_execution_result "
    "thought_signature"
)
_CALL_MARKUP = re.compile(r"<tool_call>|<function[=_]|\[TOOL_CALLS\]|<\|python_tag\|>")
_REMEDY = 'Return the model\'s reply or a list of {"name", "arguments"}, or pick that part with on=.'


def calls_made(output: Any) -> list[ToolCall]:
    """The calls in a response, in messages, in a framework's result, or in a list of calls or names.

    Their ids are not read, and `arguments` is None where only the tool is named.
    """
    if isinstance(output, LoggedInput):
        transcript: Any = output
        sessions = (transcript, *transcript.descendants())
        return [ToolCall("", call.name, call.input) for session in sessions for call in session.tool_calls]
    data = parsed(output)
    if isinstance(data, str) and (markup := _CALL_MARKUP.search(data)):
        raise UnknownShape(f"The output holds a tool call as text, in {markup[0]}. {_REMEDY}")
    try:
        return list(_calls_in(data, names=_is_list_of_names(data)))
    except RecursionError:
        raise UnknownShape(f"The output is nested too deeply to find its tool calls. {_REMEDY}") from None


def shown_call(call: ToolCall) -> str:
    """As a reason names it."""
    return call.name if call.arguments is None else f"{call.name}({show(call.arguments, 120)})"


def _is_list_of_names(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(item, str) for item in value)


def _calls_in(value: Any, *, names: bool = False) -> Iterator[ToolCall]:
    if isinstance(value, str):
        if names and value.strip():
            yield ToolCall("", value.strip(), None)
    elif value is None or isinstance(value, int | float):
        return
    elif isinstance(value, list | tuple) and not hasattr(value, "_asdict"):
        for item in value:
            yield from _calls_in(item, names=names)
    else:
        yield from calls_in_record(value)


def _parts_of(value: Any) -> dict[Any, Any]:
    """The fields that are set. SDKs fill the others with None."""
    # A result of the Agents SDK or pydantic-ai also holds the agent, with every tool that it could call.
    if hasattr(value, "new_items"):
        return {"new_items": value.new_items}
    if callable(getattr(value, "new_messages", None)):
        return {"messages": value.new_messages()}
    if hasattr(value, "raw_item"):
        return {"raw_item": value.raw_item}
    fields = fields_of(value)
    if fields is None:
        raise UnknownShape(f"It cannot tell which tools a {type(value).__name__} calls. {_REMEDY}")
    return fields


def calls_in_record(value: Any) -> Iterator[ToolCall]:
    """The calls in a dict or an object."""
    fields = _parts_of(value)
    given = {key: item for key, item in fields.items() if item is not None}
    kind = simplified(given.get("part_kind") or given.get("type"))
    kind = kind if isinstance(kind, str) else ""
    role = simplified(given.get("role"))
    if role in _ROLES_WITHOUT_CALLS or kind in _KINDS_WITHOUT_CALLS or _is_result_kind(kind):
        return
    if kind == "ai" and "data" in given:
        # A message that LangChain has serialised.
        yield from _calls_in(given["data"])
        return
    if role is None and (call := as_call(given, kind)):
        yield call
        return
    is_from_a_model = role in _SPEAKERS or kind in _SPEAKERS or "finish_reason" in fields
    is_known = is_from_a_model or any(key in fields for key in (*_HOLDING_KEYS, *_TEXT_KEYS))
    # Where the calls have a place of their own, no other key hides any.
    has_their_place = any(
        key in fields for key in (*_CALL_LIST_KEYS, *_ALTERNATIVES_KEYS, "messages", "object")
    )
    unread = [] if has_their_place else [key for key in given if _may_hold_calls(key, given[key])]
    if unread or "delta" in given or not is_known:
        what = f"a value with the keys {listing(unread or fields, 6)}"
        if kind and not is_known:
            what = f"a part of type {kind}"
        raise UnknownShape(f"It cannot tell which tools are called by {what}. {_REMEDY}")
    yield from _held_calls(given)


def _is_result_kind(kind: str) -> bool:
    return kind.endswith(("_output", "_result", "-result", "-return"))


def _may_hold_calls(key: Any, value: Any) -> bool:
    """Whether a key that is not read, or one inside its value, is named as if it held calls."""
    if key in _HOLDING_KEYS or key in _TEXT_KEYS or key in _FIGURES_KEYS:
        return False
    return _is_named_for_calls(key, value)


def _is_named_for_calls(key: Any, value: Any) -> bool:
    if isinstance(value, int | float | None) or (isinstance(value, list | tuple | dict | str) and not value):
        return False
    if re.search("tool|call|action|step|function", str(key).lower()):
        return True
    if isinstance(value, dict):
        return any(_is_named_for_calls(*pair) for pair in value.items())
    return isinstance(value, list | tuple) and any(_is_named_for_calls("", item) for item in value)


def _held_calls(given: dict[Any, Any]) -> Iterator[ToolCall]:
    for key in _HISTORY_KEYS:
        yield from _calls_in(given.get(key))
    for key in _ALTERNATIVES_KEYS:
        alternatives = [list(_calls_in(choice)) for choice in given.get(key, ())]
        if len({tuple(map(shown_call, calls)) for calls in alternatives}) > 1:
            raise ScorerError(f"The response has {key} that call different tools. Pick one with on=.")
        yield from alternatives[0] if alternatives else ()
    listed = [
        call
        for key in (*WRAPPING_KEYS, *_CALL_LIST_KEYS)
        if key in given
        for call in _listed_calls(key, given[key])
    ]
    yield from listed
    # A conversation or a LangChain message lists its calls, and has the same ones again in its content.
    if not listed:
        for key in _CONTENT_KEYS:
            yield from _calls_in(given.get(key))


def _listed_calls(key: str, held: Any) -> Iterator[ToolCall]:
    if key == "intermediate_steps":
        return _calls_in([step[0] for step in held])
    if key in WRAPPING_KEYS and not isinstance(held, str):
        fields = {name: item for name, item in _parts_of(held).items() if item is not None}
        if call := as_call(fields, "function_call"):
            return iter([call])
    return _calls_in(parsed(held), names=True)


def as_call(given: dict[Any, Any], kind: str) -> ToolCall | None:
    """None unless these fields, of a part of this type, are one call."""
    name = next((given[key] for key in NAME_KEYS if isinstance(given.get(key), str)), None)
    arguments = [given[key] for key in ARGUMENT_KEYS if key in given]
    if name is None:
        # A tool that the provider runs, such as web_search_call, is named by its type.
        is_hosted = kind.endswith("_call") and kind not in _CALL_KINDS
        return ToolCall("", kind.removesuffix("_call"), given.get("action", {})) if is_hosted else None
    if not kind:
        others = given.keys() - {*NAME_KEYS, *BOOKKEEPING_KEYS, *_OUTCOME_KEYS}
        if others and not arguments:
            return None
    elif kind not in _CALL_KINDS and not kind.endswith(("_call", "_tool_use")):
        return None
    return ToolCall("", str(simplified(name)), _arguments(arguments[0]) if arguments else None)


def _arguments(given: Any) -> Any:
    return {} if isinstance(given, str) and not given else parsed(given)
