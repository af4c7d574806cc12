"""Ready scorers.

Each is a factory, and takes `name`, `threshold`, `aggregate` and `when` as `@scorer` does.
"""

from mcp_evals.scorers.agents import (
    cost_budget,
    ended_with_answer,
    no_repeated_calls,
    tests_after_edits,
    tool_success_rate,
    turn_budget,
)
from mcp_evals.scorers.autoevals_bridge import autoevals
from mcp_evals.scorers.embeddings import similarity
from mcp_evals.scorers.judging import judge
from mcp_evals.scorers.numbers import numeric
from mcp_evals.scorers.rubrics import coherence, factuality, relevance, toxicity
from mcp_evals.scorers.sets import precision_at_k, recall_at_k, set_match
from mcp_evals.scorers.structure import field_match, valid_json
from mcp_evals.scorers.text import contains, exact_match, levenshtein, regex
from mcp_evals.scorers.tools import tool_calls

__all__ = [
    "autoevals",
    "coherence",
    "contains",
    "cost_budget",
    "ended_with_answer",
    "exact_match",
    "factuality",
    "field_match",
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
    "tests_after_edits",
    "tool_calls",
    "tool_success_rate",
    "toxicity",
    "turn_budget",
    "valid_json",
]
