"""Scoring the number that an answer ends with."""

import math
import re
from decimal import Decimal
from fractions import Fraction
from typing import Any, Unpack

from mcp_evals.core.errors import ScorerError, UsageError
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer, ScorerOptions, built_in
from mcp_evals.core.text import as_text, shorten, show

_NUMBER = re.compile(
    # A hyphen after a word or a digit is a dash or a subtraction, not a sign.
    r"(?P<sign>(?<![\w)])[-−–][$€£¥]?)?"
    r"(?:(?<![\d/.,])(?P<above>\d{1,9})/(?P<below>[1-9]\d{0,8})(?![\d/]|[.,]\d)"
    r"|(?P<digits>(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?|"
    r"(?<![\w.])\.\d+)(?P<power>[eE][-+]?\d{1,3}(?!\w))?)",
    re.ASCII,
)
# Maths notation, and what it is in the plain form above.
_NOTATIONS: tuple[tuple[str, Any], ...] = (
    (r"(?<=\d)(?:\{,\}|\\,)(?=\d{3})", ","),
    (r"\\[dt]?frac\{(-?\d+)\}\{(\d+)\}", r"\1/\2"),
    (r"(?<=\d) ?(?:[x×*]|\\times|\\cdot) ?10\^\{?(-?\d{1,3})\}?", r"e\1"),
    (r"(?<![\d.,])(\d{1,9})\^\{?(\d{1,2})(?![\d.]\d)\}?", lambda found: str(int(found[1]) ** int(found[2]))),
    # The power of a unit, as in 25 m^2.
    (r"(?<=[A-Za-z}])\^\{?-?\d\}?", ""),
)


def last_number(value: Any) -> tuple[Fraction, str] | None:
    """Exact, so that 0.1 equals 0.10 and large integers keep their digits. With it, its text."""
    if isinstance(value, bool) or value is None or (isinstance(value, float) and not math.isfinite(value)):
        return None
    # A NumPy float32 prints as it was meant, and converts with noise.
    text = str(value) if getattr(value, "ndim", None) == 0 else as_text(value)
    for pattern, plain in _NOTATIONS if any(mark in text for mark in ("^", "\\", "{,}")) else ():
        text = re.sub(pattern, plain, text)
    # Only the word that holds the last digit is searched, however long the text.
    end = max(map(text.rfind, "0123456789")) + 1
    matches = list(_NUMBER.finditer(text, max(text.rfind(" ", 0, end), end - 2000, 0), end + 1))
    if not matches:
        return None
    found = matches[-1]
    if found["above"]:
        number = Fraction(int(found["above"]), int(found["below"]))
    else:
        number = Fraction(Decimal(found["digits"].replace(",", "") + (found["power"] or "")))
    return -number if found["sign"] else number, shorten(found[0], 40)


def numeric(tolerance: float = 0.0, *, relative: float = 0.0, **options: Unpack[ScorerOptions]) -> Scorer:
    """The last numbers of the output and `expected` differ by at most `tolerance`, or `relative`."""
    for name, given in (("tolerance", tolerance), ("relative", relative)):
        if not isinstance(given, int | float) or not 0 <= given < math.inf:
            raise UsageError(f"{name} must be a number, 0 or more, not {given!r}.")

    def score(output: Any, expected: Any) -> Score:
        wanted, got = last_number(expected), last_number(output)
        if wanted is None:
            raise ScorerError(
                f"expected holds no number: {show(expected)}. Mend that case, or use another scorer."
            )
        if got is None:
            return Score(0.0, f"expected {wanted[1]}, got no number in {show(output)}")
        # A float carries rounding error of its own, as in 0.1 + 0.2.
        share = max(relative, 1e-12 if isinstance(output, float) or isinstance(expected, float) else 0)
        if abs(got[0] - wanted[0]) <= max(Fraction(str(tolerance)), Fraction(str(share)) * abs(wanted[0])):
            return Score(1.0)
        return Score(0.0, f"expected {wanted[1]}, got {got[1]}")

    return built_in("numeric", score, options)
