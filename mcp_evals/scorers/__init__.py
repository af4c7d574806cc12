"""Ready scorers. Call one to get a scorer, as in `scorers.exact_match()`.

Each takes `name`, `threshold`, `aggregate` and `when` as `@scorer` does. `on` picks the part of the output to
score, and `any_of=True` accepts any item of an expected list.
"""

from typing import TYPE_CHECKING

from mcp_evals.support.lazy import on_first_use

if TYPE_CHECKING:
    from mcp_evals.scorers.agents import (
        ended_with_answer,
        no_repeated_calls,
        tests_after_edits,
        tool_success_rate,
    )
    from mcp_evals.scorers.autoevals_bridge import autoevals
    from mcp_evals.scorers.budgets import cost_budget, step_budget, time_budget, turn_budget
    from mcp_evals.scorers.commands import command_passes
    from mcp_evals.scorers.embeddings import similarity
    from mcp_evals.scorers.fields import field_match
    from mcp_evals.scorers.json_validation import valid_json
    from mcp_evals.scorers.judging import judge
    from mcp_evals.scorers.numbers import numeric
    from mcp_evals.scorers.rubrics import coherence, factuality, relevance, toxicity
    from mcp_evals.scorers.sets import precision_at_k, recall_at_k, set_match
    from mcp_evals.scorers.text import contains, exact_match, levenshtein, regex
    from mcp_evals.scorers.tools import forbidden_tools, tool_calls

_HOMES = {
    "agents": ("ended_with_answer", "no_repeated_calls", "tests_after_edits", "tool_success_rate"),
    "autoevals_bridge": ("autoevals",),
    "budgets": ("cost_budget", "step_budget", "time_budget", "turn_budget"),
    "commands": ("command_passes",),
    "embeddings": ("similarity",),
    "fields": ("field_match",),
    "json_validation": ("valid_json",),
    "judging": ("judge",),
    "numbers": ("numeric",),
    "rubrics": ("coherence", "factuality", "relevance", "toxicity"),
    "sets": ("precision_at_k", "recall_at_k", "set_match"),
    "text": ("contains", "exact_match", "levenshtein", "regex"),
    "tools": ("forbidden_tools", "tool_calls"),
}

__all__ = [
    "autoevals",
    "coherence",
    "command_passes",
    "contains",
    "cost_budget",
    "ended_with_answer",
    "exact_match",
    "factuality",
    "field_match",
    "forbidden_tools",
    "judge",
    "levenshtein",
    "no_repeated_calls",
    "numeric",
    "precision_at_k",
    "recall_at_k",
    "regex",
    "relevance",
    "set_match",
    "similarity",
    "step_budget",
    "tests_after_edits",
    "time_budget",
    "tool_calls",
    "tool_success_rate",
    "toxicity",
    "turn_budget",
    "valid_json",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:
    __getattr__ = on_first_use(__name__, _HOMES)
