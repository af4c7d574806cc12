"""Rows that hold a conversation, whose last reply is the right answer."""

from typing import Any

from mcp_evals.core.case import ABSENT
from mcp_evals.datasets.paths import Cells, cell, spelled_in
from mcp_evals.support.errors import DataError
from mcp_evals.support.text import show

COLUMNS = ("messages", "conversations", "conversation", "contents", "dialog", "dialogue", "chat")
# These cannot hold the right answer.
SIDE_COLUMNS = (
    *("id", "tools", "functions", "parallel_tool_calls", "system", "system_instruction"),
    *("prompt", "prompt_id", "metadata", "source", "split", "tags"),
)
_ROLES = {"human": "user", "gpt": "assistant", "ai": "assistant", "model": "assistant"}


def _messages(cells: Cells) -> list[Cells]:
    """As OpenAI has them, also from the forms of ShareGPT, ragas and Gemini."""
    given = spelled_in(cell(cells, *COLUMNS, "user_input"))
    if not isinstance(given, list) or not all(isinstance(message, dict) for message in given):
        return []
    if system := cell(cells, "system", "system_instruction"):
        given = [(system if isinstance(system, dict) else {"content": system}) | {"role": "system"}, *given]
    messages = []
    for message in given:
        role = str(cell(message, "role", "from", "type"))
        kept = {key: message[key] for key in ("name", "tool_calls", "tool_call_id") if message.get(key)}
        if message.get("function_call"):
            kept["tool_calls"] = [{"type": "function", "function": message["function_call"]}]
        content = cell(message, "content", "value", "parts")
        if isinstance(content, list) and all(isinstance(part, dict) and "text" in part for part in content):
            content = "".join(part["text"] for part in content)
        messages.append({"role": _ROLES.get(role, role), "content": content, **kept})
    return messages


def has_replies(cells: Cells) -> bool:
    """Whether the assistant's words are in the row."""
    return any(message["role"] == "assistant" for message in _messages(cells))


def ends_with_reply(cells: Cells) -> bool:
    """Whether the user's last message is answered, and so is not itself the question."""
    return has_replies(cells) and _messages(cells)[-1]["role"] != "user"


def _split(cells: Cells) -> tuple[list[Cells], list[Cells]]:
    """What leads up to the user's last message, and all that answers it."""
    messages = _messages(cells)
    asked = [place for place, message in enumerate(messages, 1) if message["role"] == "user"]
    if not asked:
        raise DataError("no message is the user's. Add one, or remove the row.")
    return messages[: asked[-1]], messages[asked[-1] :]


def earlier_messages(cells: Cells) -> list[Cells]:
    """The conversation up to the user's last message."""
    return _split(cells)[0]


def user_turns(cells: Cells) -> list[Any]:
    """What the user said, in order."""
    return [message["content"] for message in earlier_messages(cells) if message["role"] == "user"]


def last_calls(cells: Cells) -> list[Any]:
    """The tools that were called in answer to the user's last message."""
    return [call for message in _split(cells)[1] for call in message.get("tool_calls", [])]


def last_reply(cells: Cells) -> Any:
    """The assistant's last words, or its calls if it ends with those."""
    replies = [message for message in _split(cells)[1] if message["role"] not in ("tool", "function")]
    if not replies:
        return ABSENT
    last = replies[-1]
    if "tool_calls" in last:
        return last_calls(cells)
    if last["role"] != "assistant" or not isinstance(last["content"], str):
        raise DataError(f"the last reply, {show(last)}, is not understood. Name its part with expected=.")
    return last["content"]
