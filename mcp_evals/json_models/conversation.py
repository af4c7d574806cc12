"""A transcript as the dashboard shows it."""

from typing import Any

from mcp_evals.json_models.base import JsonModel
from mcp_evals.json_models.results import CaseResult


class ToolUse(JsonModel):
    name: str
    target: str
    input: Any
    result: str | None
    is_error: bool
    agent_id: str | None


class Turn(JsonModel):
    role: str
    kind: str
    text: str
    tool_calls: list[ToolUse]


class Conversation(JsonModel):
    agent_id: str | None
    title: str
    facts: dict[str, Any]
    # Its result in the run, if it was a case there.
    result: CaseResult | None
    total: int
    offset: int
    messages: list[Turn]
    subagents: list["Conversation"]
