"""The scorer that `scaffold --probe` uses to look into an output."""

from typing import Any

from mcp_evals.core.score import Score
from mcp_evals.core.value_reading import fields_of


def fields(output: Any) -> Score:
    """Some results, such as DSPy's, are stored only as they print, which does not show their fields."""
    return Score(1, metadata=None if isinstance(output, str) else fields_of(output))
