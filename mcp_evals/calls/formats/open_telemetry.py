"""A call and its messages in the form of OpenTelemetry's GenAI conventions."""

from typing import Any

from mcp_evals.calls.messages import Body
from mcp_evals.calls.model_call import ModelCall

_REQUEST_SETTINGS = ("temperature", "top_p", "max_tokens", "seed")


def conventional(messages: Any, role: str) -> list[Body]:
    """Messages as a role and its parts."""
    listed = messages if isinstance(messages, list) else [messages]
    whole = [message if isinstance(message, dict) else {"content": message} for message in listed]
    return [{"role": message.get("role", role), "parts": _parts(message)} for message in whole]


def _parts(message: Body) -> list[Any]:
    content = message.get("content") or message.get("parts") or []
    if message.get("role") == "tool":
        return [{"type": "tool_call_response", "id": message.get("tool_call_id"), "response": content}]
    listed = content if isinstance(content, list) else [content]
    blocks = [block if isinstance(block, dict) else {"text": block} for block in listed]
    calls = [
        {"type": "tool_call", "id": call.get("id"), **call.get("function", call)}
        for call in message.get("tool_calls") or ()
    ]
    return [
        *({"type": "text", "content": block["text"]} if "text" in block else block for block in blocks),
        *calls,
    ]


def attributes_of(call: ModelCall) -> Body:
    """What a span says of the call, besides its messages."""
    settings, tokens = {name: call.request.get(name) for name in _REQUEST_SETTINGS}, call.tokens
    return {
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
        "gen_ai.usage.input_tokens": tokens and tokens.prompt,
        "gen_ai.usage.output_tokens": tokens and tokens.output,
    }
