"""Recognises one tool call, or one tool's result, among the parts of an output."""

import re
from typing import Any

from mcp_evals.calls.messages import ToolCall, ToolResult, TracedToolCall
from mcp_evals.core.value_reading import parsed, simplified
from mcp_evals.support.text import show

Fields = dict[Any, Any]


def names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


NAME_KEYS = names("name tool tool_name toolName")
ARGUMENT_KEYS = names("arguments input args parameters params kwargs tool_input tool_args tool_kwargs")
_ID_KEYS = names("call_id tool_call_id toolCallId toolUseId tool_use_id tool_id id")
# Keys of a call that say nothing of what was asked for.
BOOKKEEPING_KEYS = (*_ID_KEYS, "type", "part_kind", "index")
# One call, inside a wrapper.
WRAPPING_KEYS = names("function custom function_call functionCall toolUse tool_call toolInvocation")
_RESULT_KEYS = names("result output tool_output errorText error")
_KEYS_OF_A_BARE_CALL = {*NAME_KEYS, *BOOKKEEPING_KEYS, *_RESULT_KEYS, "is_error", "status"}
_CALL_KINDS = names(
    "function function_call tool_call tool-call tool_use invalid_tool_call builtin-tool-call dynamic-tool "
    "server_tool_call mcp_approval_request AgentAction AgentActionMessageLog"
)


def first_of(given: Fields, keys: tuple[str, ...]) -> Any:
    return next((given[key] for key in keys if key in given), None)


def shown_call(call: ToolCall | TracedToolCall) -> str:
    """As a reason names it."""
    return call.name if call.arguments is None else f"{call.name}({show(call.arguments, 120)})"


def as_call(given: Fields, kind: str) -> TracedToolCall | None:
    """None unless these fields, of a part of this type, are one call. A bare name has no `arguments`."""
    name = next((given[key] for key in NAME_KEYS if isinstance(given.get(key), str)), None)
    arguments = first_of(given, ARGUMENT_KEYS)
    if name is None and kind.endswith("_call") and kind not in _CALL_KINDS:
        # A tool that the provider runs, such as web_search_call, is named by its type.
        name, arguments = kind.removesuffix("_call"), given.get("action", {})
    elif name is None and kind.startswith("tool-") and "state" in given:
        # So is any tool in the messages of Vercel's AI SDK.
        name = kind.removeprefix("tool-")
    elif (
        name is None
        or (kind and kind not in _CALL_KINDS and not kind.endswith(("_call", "_tool_use")))
        or (not kind and arguments is None and given.keys() - _KEYS_OF_A_BARE_CALL)
    ):
        return None
    arguments = {} if isinstance(arguments, str) and not arguments else parsed(arguments)
    result = first_of(given, _RESULT_KEYS)
    return TracedToolCall(str(simplified(name)), arguments, result, _has_failed(given), id_of(given))


def as_result(given: Fields, kind: str) -> ToolResult | None:
    """None unless a part of this type is what a tool gave back."""
    if not kind.endswith(("_output", "_result", "-result", "-return", "retry-prompt")):
        return None
    value, failed = first_of(given, ("content", *_RESULT_KEYS)), kind == "retry-prompt" or _has_failed(given)
    return ToolResult(id_of(given), first_of(given, NAME_KEYS), value, failed)


def id_of(given: Fields) -> str | None:
    found = first_of(given, _ID_KEYS)
    return None if found is None else str(found)


def _has_failed(given: Fields) -> bool:
    is_marked = any(given.get(key) for key in ("is_error", "error", "errorText"))
    return is_marked or first_of(given, ("status", "outcome")) in ("error", "failed")


def is_named_for_calls(key: Any, value: Any) -> bool:
    """Whether the key, or one inside its value, is named as if it held calls, and holds something."""
    if isinstance(value, int | float | None) or (isinstance(value, list | tuple | dict | str) and not value):
        return False
    if re.search("tool|call|action|step|function", str(key).lower()):
        return True
    if isinstance(value, dict):
        return any(is_named_for_calls(*pair) for pair in value.items())
    return isinstance(value, list | tuple) and any(is_named_for_calls("", item) for item in value)
