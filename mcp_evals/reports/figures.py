"""Numbers as reports show them."""

from collections.abc import Sequence
from typing import Any

from mcp_evals.core.text import printable, shorten


def score(value: float | None) -> str:
    """Never rounded to a perfect or a zero score that it is not."""
    if value is None:
        return "-"
    digits = next((d for d in range(3, 8) if value in (0, 1) or 0 < round(value, d) < 1), 3)
    return f"{value:.{digits}f}"


def change(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value + 0.0:+.3f}" if abs(value) >= 0.0005 or abs(value) < 1e-9 else f"{value:+.1g}"


def interval(bounds: Sequence[float] | None, *, signed: bool = False) -> str:
    sign = "+" if signed else ""
    return f"[{bounds[0]:{sign}.3f}, {bounds[1]:{sign}.3f}]" if bounds else ""


def seconds(value: float | None) -> str:
    if value is None:
        return "-"
    if value < 0.001:
        return "<1 ms"
    if value < 1:
        return f"{value * 1000:.0f} ms"
    return (
        f"{value:.1f} s"
        if value < 120
        else f"{value / 60:.0f} min"
        if value < 7200
        else f"{value / 3600:.1f} h"
    )


def p_value(value: float) -> str:
    return "p<1e-300" if value < 1e-300 else f"p={value:.3g}"


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 or value == int(value) else f"{value:.4g}"


def moment(timestamp: str) -> str:
    return timestamp[:16].replace("T", " ")


def line(text: str, most: int) -> str:
    """Users' text on one line, so that it cannot pass for a line of the report."""
    return shorten(printable(shorten(text, most * 2)).replace("\n", "\\n").replace("\t", " "), most)


def case_id(name: str) -> str:
    """A long id is cut without a mark, since a prefix is accepted back."""
    return line(name[:100], 400)


def titled(value: Any) -> Any:
    """A transcript is known by its title, not by the pointer that stands for it."""
    return value["title"] if isinstance(value, dict) and "transcript" in value and "title" in value else value
