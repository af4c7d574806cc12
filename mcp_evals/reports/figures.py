"""Numbers as reports show them."""

from collections.abc import Sequence
from typing import Any

from mcp_evals.core.usage import format_cost
from mcp_evals.support.text import plural, printable, shorten


def score(value: float | None) -> str:
    """Never rounded to a perfect or a zero score that it is not."""
    if value is None:
        return "-"
    digits = next((d for d in range(3, 8) if value in (0, 1) or 0 < round(value, d) < 1), 3)
    return f"{value:.{digits}f}"


def change(value: float | None) -> str:
    """With its sign, and never rounded to no change."""
    if value is None:
        return "-"
    return f"{value + 0.0:+.3f}" if abs(value) >= 0.0005 or abs(value) < 1e-9 else f"{value:+.1g}"


def interval(bounds: Sequence[float] | None, *, signed: bool = False) -> str:
    """Such as [0.845, 0.908], or nothing where there is none."""
    sign = "+" if signed else ""
    return f"[{bounds[0]:{sign}.3f}, {bounds[1]:{sign}.3f}]" if bounds else ""


def seconds(value: float | None) -> str:
    """A duration in the unit that suits it."""
    if value is None:
        return "-"
    if value < 0.001:
        return "<1 ms"
    if value < 1:
        return f"{value * 1000:.0f} ms"
    if value < 120:
        return f"{value:.1f} s"
    return f"{value / 60:.0f} min" if value < 7200 else f"{value / 3600:.1f} h"


def cost(dollars: float | None, at_least: float = 0) -> str:
    """An amount that stands alone in a line, so that an unknown one must say what is unknown."""
    if dollars is None and at_least >= 1e-9:
        return "at least " + (format_cost(at_least) if at_least >= 1e-6 else f"${at_least:.9f}".rstrip("0"))
    return "cost unknown" if dollars is None else format_cost(dollars)


def p_value(value: float) -> str:
    """Such as p=0.0312."""
    return "p<1e-300" if value < 1e-300 else f"p={value:.3g}"


def number(value: float) -> str:
    """A count or a total, with four digits where it is small and not whole."""
    return f"{value:,.0f}" if abs(value) >= 1000 or value == int(value) else f"{value:.4g}"


def moment(timestamp: str) -> str:
    """A stored time, to the minute."""
    return timestamp[:16].replace("T", " ")


def line(text: str, most: int) -> str:
    """Users' text on one line, so that it cannot pass for a line of the report."""
    return shorten(printable(shorten(text, most * 2)).replace("\n", "\\n").replace("\t", " "), most)


def case_id(name: str) -> str:
    """A long id is cut without a mark, since a prefix is accepted back."""
    return line(name[:100], 400)


def titled(value: Any) -> Any:
    """What stands for a value in one line: a transcript's title, or a conversation's last reply."""
    if not isinstance(value, dict):
        return value
    if "transcript" in value and "title" in value:
        return value["title"]
    if is_conversation(value):
        return f"{plural(value['turns'], 'turn')}: {value['final_text']}"
    return value


def is_conversation(value: Any) -> bool:
    """Whether a stored output is that of `tasks.conversation`. Other runs are spared that import."""
    if not (isinstance(value, dict) and "ended_by" in value):
        return False
    from mcp_evals.tasks import conversation_output

    return conversation_output.is_conversation(value)
