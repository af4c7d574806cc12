"""Reads what an agent answered: text, a message, several messages, or a framework's result."""

from typing import Any

from mcp_evals.calls.messages import Body, TracedToolCall, parsed_arguments, results_in
from mcp_evals.support.storable import to_plain
from mcp_evals.support.text import as_text

# Where the results of the Responses API, the Agents SDK and pydantic-ai hold their answer.
_ANSWER_ATTRIBUTES = ("output_text", "final_output", "output")
_LANGCHAIN_ROLES = {"human": "user", "ai": "assistant", "system": "system", "tool": "tool"}


def messages_in(reply: Any) -> list[Body]:
    """The messages that the reply adds to the conversation. Any other value becomes one message, as JSON."""
    if reply is None or isinstance(reply, str):
        return [{"role": "assistant", "content": reply or ""}]
    if hasattr(reply, "to_message"):
        return [reply.to_message()]
    if isinstance(getattr(reply, "text", None), str) and hasattr(reply, "candidates"):
        return messages_in(reply.text)
    if type(reply).__module__.partition(".")[0] in ("openai", "agents", "pydantic_ai"):
        for name in _ANSWER_ATTRIBUTES:
            if hasattr(reply, name):
                return messages_in(getattr(reply, name))
    plain = to_plain(reply)
    messages = [_as_message(item) for item in _candidates(plain)]
    if not messages or not all(messages):
        return [{"role": "assistant", "content": as_text(plain)}]
    # An agent may return the whole conversation, of which only the end is new.
    asked = [position for position, message in enumerate(messages) if is_from_user(message)]
    return messages[asked[-1] + 1 :] if asked else messages


def _candidates(plain: Any) -> list[Any]:
    if isinstance(plain, dict) and isinstance(plain.get("choices"), list):
        return [choice.get("message") for choice in plain["choices"][:1] if isinstance(choice, dict)]
    if isinstance(plain, dict) and isinstance(plain.get("messages"), list):
        return list(plain["messages"])
    return plain if isinstance(plain, list) else [plain]


def _as_message(item: Any) -> Body:
    """Empty if the item is no message."""
    if not isinstance(item, dict) or not ("content" in item or "tool_calls" in item):
        return {}
    role = item.get("role") or _LANGCHAIN_ROLES.get(str(item.get("type")))
    if not role and "tool_calls" not in item:
        return {}
    kept = {key: item[key] for key in ("tool_calls", "tool_call_id", "name") if item.get(key)}
    return {"role": role or "assistant", "content": item.get("content"), **kept}


def _blocks(message: Body, kind: str) -> list[dict[str, Any]]:
    content = message.get("content")
    if not isinstance(content, list):
        return []
    return [block for block in content if isinstance(block, dict) and block.get("type") == kind]


def is_from_user(message: Body) -> bool:
    """Whether the user wrote it. Anthropic gives the results of tools that role too."""
    return message["role"] == "user" and not _blocks(message, "tool_result")


def text_in(messages: list[Body]) -> str:
    """What the agent said to the user in these messages."""
    texts = []
    for message in messages:
        if message["role"] != "assistant" or not message["content"]:
            continue
        if isinstance(message["content"], list):
            texts += [block.get("text", "") for block in _blocks(message, "text")]
        else:
            texts.append(as_text(message["content"]))
    return "\n\n".join(texts)


def calls_in(messages: list[Body]) -> list[TracedToolCall]:
    """The tool calls in these messages, each with its result if that is among them."""
    calls: list[TracedToolCall] = []
    waiting: dict[Any, TracedToolCall] = {}
    for message in messages:
        for asked in [*message.get("tool_calls", ()), *_blocks(message, "tool_use")]:
            function = asked.get("function") or asked
            arguments = next(
                (function[key] for key in ("arguments", "input", "args") if key in function), None
            )
            calls.append(TracedToolCall(function["name"], parsed_arguments(arguments), asked.get("result")))
            waiting[asked.get("id")] = calls[-1]
        for result in results_in([message]):
            if call := waiting.get(result.id):
                call.result, call.is_error = result.value, result.is_error
    return calls
