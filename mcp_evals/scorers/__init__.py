"""Ready scorers. Each is a factory, and takes `name`, `threshold`, `aggregate` and `when` as `@scorer` does."""

from mcp_evals.scorers.numbers import numeric
from mcp_evals.scorers.sets import precision_at_k, recall_at_k, set_match
from mcp_evals.scorers.structure import field_match, valid_json
from mcp_evals.scorers.text import contains, exact_match, levenshtein, regex
from mcp_evals.scorers.tools import tool_calls

__all__ = [
    "contains",
    "exact_match",
    "field_match",
    "levenshtein",
    "numeric",
    "precision_at_k",
    "recall_at_k",
    "regex",
    "set_match",
    "tool_calls",
    "valid_json",
]
