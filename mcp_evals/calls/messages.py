"""Finds what tools answered in the messages of a request, in any provider's format."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple


class ToolResult(NamedTuple):
    """Gemini may name the tool and give no id; the others give an id."""

    id: str | None
    name: str | None
    value: Any
    is_error: bool = False


def results_in(messages: Sequence[Any]) -> Iterator[ToolResult]:
    """Every tool result in these messages, in order."""
    for message in messages:
        if not isinstance(message, dict):
            continue
        if message.get("role") in ("tool", "function"):
            yield ToolResult(
                message.get("tool_call_id"), message.get("name"), text_of(message.get("content"))
            )
        elif str(message.get("type")).endswith("_call_output"):
            yield ToolResult(message.get("call_id"), None, text_of(message.get("output")))
        blocks = message.get("content") or message.get("parts")
        if isinstance(blocks, list):
            yield from filter(None, map(_result_in_block, blocks))


def after_last_reply(messages: Sequence[Any]) -> Sequence[Any]:
    """The messages that follow the model's latest turn."""
    for position in range(len(messages), 0, -1):
        message = messages[position - 1]
        if isinstance(message, dict) and _is_from_model(message):
            return messages[position:]
    return messages


def _is_from_model(message: dict[str, Any]) -> bool:
    return message.get("role") in ("assistant", "model") or str(message.get("type")).endswith("_call")


def _result_in_block(block: Any) -> ToolResult | None:
    if not isinstance(block, dict):
        return None
    if block.get("type") == "tool_result":
        failed = bool(block.get("is_error"))
        return ToolResult(block.get("tool_use_id"), None, text_of(block.get("content")), failed)
    if isinstance(bedrock := block.get("toolResult"), dict):
        failed = bedrock.get("status") == "error"
        return ToolResult(bedrock.get("toolUseId"), None, text_of(bedrock.get("content")), failed)
    if isinstance(gemini := block.get("functionResponse") or block.get("function_response"), dict):
        response = gemini.get("response")
        failed = isinstance(response, dict) and bool(response.get("error"))
        return ToolResult(gemini.get("id"), gemini.get("name"), response, failed)
    return None


def text_of(content: Any) -> Any:
    """Blocks of text as one text, and a lone block of JSON as its value. Anything else stays as it is."""
    if not (isinstance(content, list) and content and all(isinstance(block, dict) for block in content)):
        return content
    if all(isinstance(block.get("text"), str) for block in content):
        return "\n".join(block["text"] for block in content)
    return content[0]["json"] if len(content) == 1 and "json" in content[0] else content
