"""Compares symbolic answers, such as 6√3, with the math-verify library."""

import sys
from importlib.util import find_spec
from typing import Any

from mcp_evals.core.score import Score
from mcp_evals.scorers import values
from mcp_evals.scorers.number_notation import last_box
from mcp_evals.scorers.output_texts import output_text
from mcp_evals.support.delegation import delegated
from mcp_evals.support.errors import ScorerError, UsageError
from mcp_evals.support.text import show


@delegated()
def check_installed() -> None:
    """Raise if mcp-evals' own environment lacks the library."""
    if find_spec("math_verify") is None:
        raise UsageError(
            "numeric(symbolic=True) needs the math extra of mcp-evals. "
            f"Run: {sys.executable} -m pip install math-verify"
        )


def score(output: Any, expected: Any) -> Score:
    """1 if the output's answer is mathematically equal to `expected`."""
    wanted, text = values.expected_text(expected), output_text(output, "numeric")
    if text is not None and _are_equal(text, wanted):
        return Score(1.0)
    shown = [box.content if (box := last_box(side or "")) else side for side in (wanted, text)]
    return Score(0.0, f"expected {show(shown[0])}, got {show(shown[1])}")


# SymPy takes seconds to import.
@delegated(always=True)
def _are_equal(output: str, expected: str) -> bool:
    import logging

    from math_verify import verify

    # Its time limits use signals, which only work in the main thread, and it warns of each call without them.
    logging.getLogger("math_verify").setLevel(logging.ERROR)
    wanted, got = _formula(expected, "expected"), _formula(output, "The output")
    return bool(verify(wanted, got, timeout_seconds=None))


def _formula(text: str, role: str) -> list[Any]:
    import re

    from math_verify import LatexExtractionConfig, parse

    latex = text.replace("π", "\\pi ")
    latex = re.sub(
        r"(?:√|(?<!\\)sqrt)(?:\(([^()]*)\)|([\d.]+))",
        lambda found: f"\\sqrt{{{found[1] or found[2]}}}",
        latex,
    )
    is_marked = re.search(r"\$.+\$|\\[(\[]|\\boxed", latex, re.DOTALL)
    if not is_marked:
        # Prose would be read as a product of its letters.
        latex = (
            re.split(r"(?<![\\A-Za-z{])(?!sin|cos|tan|log|ln)[A-Za-z]{2,}:? ", latex)[-1].strip().rstrip(".")
        )
        latex = f"${latex}$"
    found = parse(latex, [LatexExtractionConfig()], fallback_mode="no_fallback", parsing_timeout=None)
    if not found:
        raise ScorerError(f"{role} cannot be read as a formula: {show(text)}. Ask for it in \\boxed{{}}.")
    return list(found)
