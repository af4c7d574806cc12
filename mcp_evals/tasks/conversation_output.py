"""The output of a conversation, as scorers get it and as history keeps it."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple, TypeGuard

from mcp_evals.calls.agent_replies import Reading, UnknownShape, words_in
from mcp_evals.calls.messages import results_in
from mcp_evals.support.text import as_text

Ending = Literal["script", "user", "max_turns"]


class _Fields(dict[str, Any]):
    """A dict whose keys can be read as attributes too."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"There is no {name!r}, only {', '.join(self)}.") from None


class ConversationMessage(_Fields):
    """One message. Any that the agent returned itself keeps its other keys, such as `tool_calls`."""

    role: str
    content: Any


class ConversationToolCall(_Fields):
    """One call of a tool. `result` is None if none was seen."""

    name: str
    arguments: Any
    result: Any
    is_error: bool
    # Which of the user's messages the agent was answering, counted from 1.
    turn: int


class Conversation(_Fields):
    """A whole conversation. Read its parts as `output.final_text` or as `output["final_text"]`."""

    messages: list[ConversationMessage]
    # The agent's last reply.
    final_text: str
    # None if the trace could not be read.
    tool_calls: list[ConversationToolCall] | None
    # How many of the user's messages the agent answered.
    turns: int
    # The script ran out, the simulated user finished, or the conversation was cut short.
    ended_by: Ending

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Conversation":
        """The conversation that this plain data describes."""
        conversation = cls(stored)
        conversation["messages"] = [ConversationMessage(message) for message in stored["messages"]]
        if stored["tool_calls"]:
            conversation["tool_calls"] = [ConversationToolCall(call) for call in stored["tool_calls"]]
        return conversation


def is_conversation(output: Any) -> TypeGuard[dict[str, Any]]:
    """Whether an output, live or stored, is that of `tasks.conversation`."""
    return isinstance(output, dict) and output.keys() == Conversation.__annotations__.keys()


class ConversationLine(NamedTuple):
    """One line of a conversation as people read it."""

    speaker: Literal["user", "tool", "assistant"]
    text: str


def steps_of(output: Mapping[str, Any]) -> Iterator[ConversationLine]:
    """Each of the user's messages, then the tools that the agent called for it, then the agent's answer."""
    messages, calls = output["messages"], output["tool_calls"] or []
    starts = [position for position, message in enumerate(messages) if is_from_user(message)]
    for turn, (start, end) in enumerate(zip(starts, [*starts[1:], None], strict=False), 1):
        yield ConversationLine("user", as_text(messages[start]["content"]))
        yield from (ConversationLine("tool", _as_line(call)) for call in calls if call["turn"] == turn)
        yield ConversationLine("assistant", _words(messages[start + 1 : end]))


def is_from_user(message: Mapping[str, Any]) -> bool:
    """Tools' results may have the user's role too, and so may what an agent wrote to prompt its model."""
    return message["role"] == "user" and not message.get("from_agent") and not any(results_in([message]))


def _words(messages: list[Any]) -> str:
    try:
        return words_in(Reading(messages).messages)
    except UnknownShape:
        # Earlier releases stored messages that they could not read.
        return as_text(messages)


def _as_line(call: Mapping[str, Any]) -> str:
    called = f"{call['name']}({as_text(call['arguments'])})"
    if call["is_error"]:
        return f"{called} failed: {as_text(call['result'])}"
    return called if call["result"] is None else f"{called} → {as_text(call['result'])}"
