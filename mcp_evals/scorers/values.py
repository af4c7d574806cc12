"""Comparing an output with an expectation that may have come from a text cell."""

import json
import re
from typing import Any

from mcp_evals.core.score import Score
from mcp_evals.core.storable import to_plain
from mcp_evals.core.text import show

_FENCE = re.compile(r"\s*```\w*\s*(.*?)\s*```\s*", re.DOTALL)


def same(output: Any, expected: Any) -> bool:
    """Equality of plain data, where True is not 1."""
    if isinstance(output, dict) and isinstance(expected, dict):
        return output.keys() == expected.keys() and all(same(output[key], expected[key]) for key in output)
    if isinstance(output, list) and isinstance(expected, list):
        return len(output) == len(expected) and all(map(same, output, expected))
    return bool(output == expected) and isinstance(output, bool) == isinstance(expected, bool)


def same_as_cell(output: Any, expected: Any) -> bool:
    """Also true when `expected` is the text that spells the output, since a CSV file holds nothing else."""
    if isinstance(expected, str) and not isinstance(output, str):
        spelled = expected.lower() if isinstance(output, bool) else expected
        spelled = {"yes": "true", "no": "false"}.get(spelled, spelled)
        return expected == str(output) or same(output, parsed(spelled))
    return same(output, expected)


def parsed(value: Any) -> Any:
    """Plain data. Text that is JSON, bare or in a code fence, is read; other text stays."""
    if not isinstance(value, str):
        return to_plain(value)
    fenced = _FENCE.fullmatch(value)
    try:
        return json.loads(fenced[1] if fenced else value)
    except (ValueError, RecursionError):
        return value


def mismatch(expected: Any, output: Any) -> str:
    """Long texts that begin alike are shown from near their first difference."""
    if (
        isinstance(expected, str)
        and isinstance(output, str)
        and expected[:60] == output[:60]
        and len(expected) >= 60
    ):
        alike = next(
            (at for at, (a, b) in enumerate(zip(expected, output, strict=False)) if a != b),
            min(len(expected), len(output)),
        )
        expected, output = "…" + expected[alike - 20 :], "…" + output[alike - 20 :]
    return f"expected {show(expected)}, got {show(output)}"


def verdict(passed: bool, expected: Any, output: Any) -> Score:
    return Score(1.0) if passed else Score(0.0, mismatch(expected, output))
