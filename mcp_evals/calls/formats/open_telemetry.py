"""A call and its messages in the form of OpenTelemetry's GenAI conventions."""

from typing import Any

from mcp_evals.calls.formats.openai_responses import read_tool_call
from mcp_evals.calls.messages import Body, parsed_arguments, results_in
from mcp_evals.calls.model_call import ModelCall

_REQUEST_SETTINGS = ("temperature", "top_p", "max_tokens", "seed")


def conventional(messages: Any, role: str) -> list[Body]:
    """Any provider's messages, each as a role and its parts. `role` is for those that name none."""
    listed = messages if isinstance(messages, list) else [messages]
    return [_message(one if isinstance(one, dict) else {"content": one}, role) for one in listed]


def _message(message: Body, role: str) -> Body:
    kind = str(message.get("type"))
    # The Responses API lists calls, their results and its reasoning beside the messages.
    if message.get("role") in ("tool", "function") or kind.endswith("_call_output"):
        return {"role": "tool", "parts": _result_parts(message)}
    if kind.endswith("_call"):
        return {"role": "assistant", "parts": [_call_part(vars(read_tool_call(message)))]}
    if kind == "reasoning":
        return {"role": "assistant", "parts": [message]}
    content = message.get("content") or message.get("parts") or []
    blocks = content if isinstance(content, list) else [content]
    calls = [_call_part(call | call.get("function", {})) for call in message.get("tool_calls") or ()]
    return {"role": message.get("role", role), "parts": [*map(_part, blocks), *calls]}


def _part(block: Any) -> Body:
    if not isinstance(block, dict):
        block = {"text": block}
    if "text" in block:
        return {"type": "text", "content": block["text"]}
    if block.get("type") == "tool_use":
        return _call_part(block)
    if call := block.get("functionCall") or block.get("function_call") or block.get("toolUse"):
        return _call_part(call)
    return next(iter(_result_parts({"content": [block]})), block)


def _call_part(call: Body) -> Body:
    arguments: Any = next((call[key] for key in ("arguments", "input", "args") if key in call), {})
    named = {"id": call.get("id") or call.get("toolUseId"), "name": call.get("name")}
    return {"type": "tool_call", **named, "arguments": parsed_arguments(arguments)}


def _result_parts(message: Body) -> list[Body]:
    return [
        {"type": "tool_call_response", "id": one.id, "response": one.value} for one in results_in([message])
    ]


def attributes_of(call: ModelCall) -> Body:
    """What a span says of the call, besides its messages."""
    settings = {name: call.request.get(name) for name in _REQUEST_SETTINGS}
    attributes = {
        "gen_ai.operation.name": call.operation,
        "gen_ai.provider.name": call.provider,
        "gen_ai.request.model": call.model,
        **{
            f"gen_ai.request.{name}": value
            for name, value in settings.items()
            if isinstance(value, int | float)
        },
        "gen_ai.response.id": call.reply.id,
        "gen_ai.response.model": call.reply.model,
    }
    if (tokens := call.tokens) and (usage := call.reply.usage):
        attributes |= {
            "gen_ai.usage.input_tokens": tokens.prompt,
            "gen_ai.usage.output_tokens": tokens.output,
            "gen_ai.usage.cache_read.input_tokens": tokens.cache_read or None,
            "gen_ai.usage.cache_creation.input_tokens": tokens.cache_write or None,
            "gen_ai.usage.reasoning.output_tokens": usage.reasoning or None,
        }
    return attributes
