"""Messages, tool calls and tools' results, in any provider's format."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mcp_evals.support.json_text import parsed_or
from mcp_evals.support.storable import encode

# A JSON object as a provider writes it: a request, a reply, an event or a message.
Body = dict[str, Any]


@dataclass
class ToolCall:
    """A tool that the model asks to have called."""

    id: str
    name: str
    # Text, if the model's arguments are not JSON.
    arguments: Any

    def __post_init__(self) -> None:
        # Not a field, so that a signature is neither compared nor stored with an output.
        self._carried: dict[str, Any] = {}


@dataclass
class Message:
    """The reply to a call that offers tools. Append it to the messages as it is, to go on."""

    content: str
    tool_calls: list[ToolCall]

    def __post_init__(self) -> None:
        self._carried: dict[str, Any] = {}

    def to_message(self) -> dict[str, Any]:
        """As it goes back into a list of messages, with the reasoning that the provider wants back."""
        message = {"role": "assistant", "content": self.content or None, **self._carried}
        for call in self.tool_calls:
            function = {"name": call.name, "arguments": encode(call.arguments)}
            calls = message.setdefault("tool_calls", [])
            calls.append({"id": call.id, "type": "function", "function": function, **call._carried})
        return message


@dataclass
class HostedToolCall(ToolCall):
    """A tool that the provider ran itself, so that the reply holds its result."""

    result: Any
    is_error: bool


@dataclass
class TracedToolCall:
    """One call of a tool. `result` is None if the tool is not wrapped and no model was told its result."""

    name: str
    arguments: Any
    result: Any = None
    is_error: bool = False
    id: str | None = None


def is_answer_tool(name: str) -> bool:
    """Whether it is the tool through which smolagents or pydantic-ai has the model give its answer."""
    return name in ("final_answer", "final_result") or name.startswith("final_result_")


def parsed_arguments(arguments: Any) -> Any:
    """Arguments that come as JSON text are parsed. Text that is no JSON stays as it is."""
    return parsed_or(arguments or "{}", arguments) if isinstance(arguments, str) else arguments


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
            failed = message.get("status") == "error"
            yield ToolResult(message.get("tool_call_id"), message.get("name"), message.get("content"), failed)
        elif str(message.get("type")).endswith("_call_output"):
            yield ToolResult(message.get("call_id"), None, message.get("output"))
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


def _is_from_model(message: Body) -> bool:
    return message.get("role") in ("assistant", "model") or str(message.get("type")).endswith("_call")


def _result_in_block(block: Any) -> ToolResult | None:
    if not isinstance(block, dict):
        return None
    if block.get("type") == "tool_result":
        failed = bool(block.get("is_error"))
        return ToolResult(block.get("tool_use_id"), None, block.get("content"), failed)
    if block.get("type") == "tool_call_response":
        return ToolResult(block.get("id"), block.get("name"), block.get("response", block.get("result")))
    if isinstance(bedrock := block.get("toolResult"), dict):
        failed = bedrock.get("status") == "error"
        return ToolResult(bedrock.get("toolUseId"), None, bedrock.get("content"), failed)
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
