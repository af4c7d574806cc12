"""The one door to models. Inside a run, calls are cached, priced, retried and held to the budget."""

from mcp_evals.core.usage import format_cost
from mcp_evals.llm.calls import Message, ToolCall, acomplete, aembed, complete, embed
from mcp_evals.llm.errors import BudgetError, ModelError, ModelSetupError, UnusableReplyError
from mcp_evals.llm.prices import estimate_cost
from mcp_evals.llm.spending import record_usage

__all__ = [
    "BudgetError",
    "Message",
    "ModelError",
    "ModelSetupError",
    "ToolCall",
    "UnusableReplyError",
    "acomplete",
    "aembed",
    "complete",
    "embed",
    "estimate_cost",
    "format_cost",
    "record_usage",
]
