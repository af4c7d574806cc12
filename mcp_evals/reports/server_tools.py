"""The lines about the tools of an evaluated MCP server."""

from collections.abc import Iterator

from mcp_evals.json_models.tools import ServerTools, ToolStats
from mcp_evals.reports.figures import line
from mcp_evals.reports.truncation import as_many_as_fit
from mcp_evals.support.text import plural

_ROOM_FOR_CONFUSIONS, _ROOM_FOR_TOKENS = 350, 600


def tool_lines(server: ServerTools) -> Iterator[str]:
    """Which tools are confused with which, and what each costs."""
    if confusions := [
        f"{line(one.expected, 64)} → {line(one.called, 64)} {one.count:,} of {one.of:,}"
        for one in server.confusions
    ]:
        yield f"Tools confused (expected → called): {_first(confusions, _ROOM_FOR_CONFUSIONS)}"
    offered = {name: tool for name, tool in server.tools.items() if tool.description_tokens is not None}
    total = sum(tool.description_tokens or 0 for tool in offered.values())
    costs = [f"{line(name, 64)} {_tokens(tool)}" for name, tool in offered.items()]
    yield (
        f"Tool tokens, estimated (description + mean result × calls): {_first(costs, _ROOM_FOR_TOKENS)}. "
        f"Every request holds {plural(len(offered), 'description')}, about {total:,} tokens."
    )


def _tokens(tool: ToolStats) -> str:
    if not tool.calls:
        return f"{tool.description_tokens:,}"
    results = f"{round(tool.result_tokens / tool.calls):,} × {tool.calls:,}"
    return f"{tool.description_tokens:,} + {results}" + " (stub)" * tool.stubbed


def _first(items: list[str], room: int) -> str:
    shown = as_many_as_fit(items, room)
    rest = len(items) - len(shown)
    return "; ".join(shown) + (f"; and {rest:,} more in the run's JSON" if rest else "")
