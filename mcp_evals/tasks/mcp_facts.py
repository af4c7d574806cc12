"""The facts that `tasks.mcp` records of each trial, from which a run's lines about its tools are made."""

import math
from collections.abc import Sequence
from typing import NamedTuple

TOOL_CALLS, TOOL_TOKENS = "mcp_tool_calls", "mcp_tool_tokens"
_BYTES_IN_A_TOKEN = 4


class ToolTokens(NamedTuple):
    # Of each tool that was offered: its name, description and schema together.
    descriptions: dict[str, int]
    # Each call's tool, with the tokens of its result.
    results: Sequence[tuple[str, int]]
    stubbed: Sequence[str]


def estimated_tokens(text: str) -> int:
    """Providers count only whole requests, and most do not publish their tokenizer."""
    return math.ceil(len(text.encode(errors="replace")) / _BYTES_IN_A_TOKEN)
