"""The tools of the MCP server that a run evaluated."""

from mcp_evals.json_models.base import JsonModel


class ToolStats(JsonModel):
    """One tool over a run's trials. Tokens are estimated from the length of the text."""

    # Its name, description and schema, which every request holds. None if the model made the tool up.
    description_tokens: int | None = None
    calls: int = 0
    # Of all its calls together.
    result_tokens: int = 0
    stubbed: bool = False


class ToolConfusion(JsonModel):
    """In `count` of the `of` trials that expected one tool, another was called. Either may be "no tool"."""

    expected: str
    called: str
    count: int
    of: int


class ServerTools(JsonModel):
    """The costliest tool comes first, and so does the commonest confusion."""

    tools: dict[str, ToolStats]
    confusions: list[ToolConfusion]
