"""A transcript as the dashboard shows it."""

from typing import Any

from mcp_evals.json_models.base import JsonModel
from mcp_evals.json_models.results import CaseResult


class ToolUse(JsonModel):
    """A tool call with its result. `agent_id` names the subagent that it started, if any."""

    name: str
    target: str
    input: Any
    result: str | None
    is_error: bool
    agent_id: str | None


class Turn(JsonModel):
    """One message of a conversation."""

    role: str
    kind: str
    text: str
    tool_calls: list[ToolUse]


class ConversationPage(JsonModel):
    """A page of a session's or a subagent's messages, with its own subagents."""

    agent_id: str | None
    title: str
    facts: dict[str, Any]
    # What could not be read of its log and its subagents'.
    warnings: list[str] = []
    # Its result in the run, if it was a case there.
    result: CaseResult | None
    total: int
    offset: int
    messages: list[Turn]
    subagents: list["ConversationPage"]
