"""A trace's spans as an indented tree."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

from mcp_evals.calls.messages import TracedToolCall
from mcp_evals.calls.task_trace import TaskTrace
from mcp_evals.core.trial_spans import SpanRecord
from mcp_evals.core.usage import format_cost
from mcp_evals.reports import figures
from mcp_evals.reports.figures import line
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.text import show

_StoredSpan = Mapping[str, Any]


def in_tree_order(spans: Sequence[_StoredSpan]) -> Iterator[tuple[int, _StoredSpan]]:
    """Each span with its depth, after its parent. One whose parent is missing stands at the top."""
    known = {span["id"] for span in spans}
    children: dict[str | None, list[_StoredSpan]] = {}
    for span in sorted(spans, key=lambda span: span["started_at"], reverse=True):
        parent = span.get("parent_id")
        children.setdefault(parent if parent in known else None, []).append(span)
    waiting = [(0, span) for span in children.pop(None, [])]
    while waiting:
        depth, span = waiting.pop()
        yield depth, span
        waiting += [(depth + 1, child) for child in children.pop(span["id"], [])]


def span_marks(span: _StoredSpan) -> list[str]:
    """What sets a span apart from a call that the task really made."""
    marks = ["replayed"] if span.get("original") and not span["name"].endswith("(cached)") else []
    role = span.get("role")
    if role and role != span["name"]:
        marks.append("simulated user" if role == "user" else role)
    return marks


def tool_calls_of(spans: Sequence[_StoredSpan]) -> list[TracedToolCall]:
    """The tool calls in a trial's spans, each with its result. Empty if they are not all known."""
    try:
        return TaskTrace(cast(Sequence[SpanRecord], spans)).tool_calls
    except ScorerError:
        return []


def span_lines(
    spans: Sequence[_StoredSpan], indent: str = "", most: int = 400, *, with_ids: bool = False
) -> Iterator[str]:
    """A line for each span, then its input and output, each cut to `most` characters."""
    for depth, span in in_tree_order(spans):
        margin = indent + "  " * min(depth, 10)
        tokens = (span.get("input_tokens") or 0) + (span.get("output_tokens") or 0)
        parts = [
            line(span["name"], 100),
            *span_marks(span),
            with_ids and span["id"],
            figures.seconds(span["duration_s"]),
            tokens and f"{tokens:,} tokens",
            span.get("cost_usd") and format_cost(span["cost_usd"]),
            *(f"prompt {line(name, 60)}={version}" for name, version in (span.get("prompts") or {}).items()),
            span.get("error") and f"ERROR {line(span['error'], 300)}",
        ]
        yield margin + " · ".join(str(part) for part in parts if part)
        yield from (
            f"{margin}  {side}: {line(show(span[side], most), most + 50)}"
            for side in ("input", "output")
            if span.get(side) is not None
        )
