"""Words for how an output differs from what was expected."""

from typing import Any

from mcp_evals.support.text import show

_SHOWN_FROM_THE_START = 60


def mismatch(expected: Any, output: Any) -> str:
    """Both values. Long texts that begin alike are shown from near their first difference."""
    if isinstance(expected, str) and isinstance(output, str):
        start = expected[:_SHOWN_FROM_THE_START]
        if len(start) == _SHOWN_FROM_THE_START and output.startswith(start):
            pairs = enumerate(zip(expected, output, strict=False))
            alike = next((place for place, (a, b) in pairs if a != b), min(len(expected), len(output)))
            expected, output = "…" + expected[alike - 20 :], "…" + output[alike - 20 :]
    return f"expected {show(expected)}, got {show(output)}"
