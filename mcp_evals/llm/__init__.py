"""Calls to models. Inside a run, calls are cached, priced, retried and held to the budget."""

from typing import TYPE_CHECKING

from mcp_evals.core.usage import format_cost
from mcp_evals.llm.errors import (
    BudgetError,
    ModelError,
    ModelSetupError,
    UnsendableFileError,
    UnusableReplyError,
)
from mcp_evals.support.lazy import on_first_use

if TYPE_CHECKING:
    from mcp_evals.llm.calls import Message, ToolCall, acomplete, complete
    from mcp_evals.llm.embedding import aembed, embed
    from mcp_evals.llm.spending import estimate_cost, record_usage
else:
    _HOMES = {
        "calls": ["Message", "ToolCall", "acomplete", "complete"],
        "embedding": ["aembed", "embed"],
        "spending": ["estimate_cost", "record_usage"],
    }
    __getattr__ = on_first_use(__name__, _HOMES)

__all__ = [
    "BudgetError",
    "Message",
    "ModelError",
    "ModelSetupError",
    "ToolCall",
    "UnsendableFileError",
    "UnusableReplyError",
    "acomplete",
    "aembed",
    "complete",
    "embed",
    "estimate_cost",
    "format_cost",
    "record_usage",
]
