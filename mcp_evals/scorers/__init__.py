"""Ready scorers. Call one to get a scorer, as in `scorers.exact_match()`.

Each takes `name`, `threshold`, `aggregate` and `when` as `@scorer` does. `on` picks the part of the output to
score, and `any_of=True` accepts any item of an expected list.
"""

from typing import TYPE_CHECKING

from mcp_evals.support.lazy import on_first_use

if TYPE_CHECKING:
    from mcp_evals.scorers.agents import ended_with_answer as ended_with_answer
    from mcp_evals.scorers.agents import no_repeated_calls as no_repeated_calls
    from mcp_evals.scorers.agents import tests_after_edits as tests_after_edits
    from mcp_evals.scorers.agents import tool_success_rate as tool_success_rate
    from mcp_evals.scorers.autoevals_bridge import autoevals as autoevals
    from mcp_evals.scorers.bfcl import possible_calls as possible_calls
    from mcp_evals.scorers.budgets import cost_budget as cost_budget
    from mcp_evals.scorers.budgets import step_budget as step_budget
    from mcp_evals.scorers.budgets import time_budget as time_budget
    from mcp_evals.scorers.budgets import turn_budget as turn_budget
    from mcp_evals.scorers.commands import command_passes as command_passes
    from mcp_evals.scorers.embeddings import similarity as similarity
    from mcp_evals.scorers.fields import field_match as field_match
    from mcp_evals.scorers.json_validation import valid_json as valid_json
    from mcp_evals.scorers.judging import judge as judge
    from mcp_evals.scorers.numbers import numeric as numeric
    from mcp_evals.scorers.promptfoo import assertions as assertions
    from mcp_evals.scorers.retrieved import evidence as evidence
    from mcp_evals.scorers.rubrics import coherence as coherence
    from mcp_evals.scorers.rubrics import factuality as factuality
    from mcp_evals.scorers.rubrics import relevance as relevance
    from mcp_evals.scorers.rubrics import toxicity as toxicity
    from mcp_evals.scorers.sets import precision_at_k as precision_at_k
    from mcp_evals.scorers.sets import recall_at_k as recall_at_k
    from mcp_evals.scorers.sets import set_match as set_match
    from mcp_evals.scorers.text import contains as contains
    from mcp_evals.scorers.text import exact_match as exact_match
    from mcp_evals.scorers.text import levenshtein as levenshtein
    from mcp_evals.scorers.text import regex as regex
    from mcp_evals.scorers.tools import forbidden_tools as forbidden_tools
    from mcp_evals.scorers.tools import tool_calls as tool_calls

_HOMES = {
    "agents": ("ended_with_answer", "no_repeated_calls", "tests_after_edits", "tool_success_rate"),
    "autoevals_bridge": ("autoevals",),
    "bfcl": ("possible_calls",),
    "budgets": ("cost_budget", "step_budget", "time_budget", "turn_budget"),
    "commands": ("command_passes",),
    "embeddings": ("similarity",),
    "retrieved": ("evidence",),
    "fields": ("field_match",),
    "json_validation": ("valid_json",),
    "judging": ("judge",),
    "numbers": ("numeric",),
    "promptfoo": ("assertions",),
    "rubrics": ("coherence", "factuality", "relevance", "toxicity"),
    "sets": ("precision_at_k", "recall_at_k", "set_match"),
    "text": ("contains", "exact_match", "levenshtein", "regex"),
    "tools": ("forbidden_tools", "tool_calls"),
}

if not TYPE_CHECKING:
    __all__ = sorted(name for names in _HOMES.values() for name in names)
    __getattr__ = on_first_use(__name__, _HOMES)

    def __dir__() -> list[str]:
        return __all__
