"""What each tool of an evaluated MCP server cost in a run, and which were called in place of which."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator

from mcp_evals.json_models.tools import ServerTools, ToolConfusion, ToolStats
from mcp_evals.store import cases
from mcp_evals.store.database import History
from mcp_evals.store.records import Part
from mcp_evals.support.errors import ScorerError
from mcp_evals.tasks.mcp_facts import TOOL_TOKENS, ToolTokens

_NO_TOOL = "no tool"
_OF_EACH_TRIAL = f"""(SELECT json_group_array(json_extract(value, '$.facts.{TOOL_TOKENS}'))
    FROM json_each(trials))"""


def server_tools(history: History, run_id: str, part: Part) -> ServerTools:
    tools: dict[str, ToolStats] = defaultdict(ToolStats)
    expectations: Counter[str] = Counter()
    mistakes: Counter[tuple[str, str]] = Counter()
    for expected, trials in cases.columns(history, run_id, "expected", _OF_EACH_TRIAL, part=part):
        wanted = _tools_expected(expected)
        for trial in (ToolTokens(**found) for found in json.loads(trials) if found):
            for name, tokens in trial.descriptions.items():
                tools[name].description_tokens, tools[name].stubbed = tokens, name in trial.stubbed
            for name, tokens in trial.results:
                tools[name].calls += 1
                tools[name].result_tokens += tokens
            # An expected answer in words names no tool of the server.
            if wanted is not None and wanted <= trial.descriptions.keys():
                expectations.update(wanted or [_NO_TOOL])
                mistakes.update(_mistakes(wanted, [name for name, _ in trial.results]))
    return ServerTools(
        tools=dict(sorted(tools.items(), key=lambda named: -_tokens_of_one_use(named[1]))),
        confusions=[
            ToolConfusion(expected=wanted_one, called=called, count=count, of=expectations[wanted_one])
            for (wanted_one, called), count in mistakes.most_common()
        ],
    )


def _tools_expected(expected: str | None) -> set[str] | None:
    from mcp_evals.scorers.tools import calls_expected

    try:
        return None if expected is None else {call.name for call in calls_expected(json.loads(expected))}
    except ScorerError:
        return None


def _mistakes(wanted: set[str], called: list[str]) -> Iterator[tuple[str, str]]:
    """Each missing tool with an unwanted one. A model that tried one of those first has confused them too."""
    unwanted = list(dict.fromkeys(name for name in called if name not in wanted))
    missing = sorted(wanted.difference(called))
    if not missing and unwanted and called[0] == unwanted[0]:
        missing = [next((name for name in called if name in wanted), _NO_TOOL)]
    for place, name in enumerate(missing):
        yield name, unwanted[min(place, len(unwanted) - 1)] if unwanted else _NO_TOOL


def _tokens_of_one_use(tool: ToolStats) -> float:
    return (tool.description_tokens or 0) + tool.result_tokens / max(tool.calls, 1)
