"""Traces and online scores as text."""

from typing import Any

from mcp_evals.core.text import plural, show
from mcp_evals.core.usage import format_cost
from mcp_evals.json_models.production import (
    Mean,
    OnlineScore,
    Trace,
    TraceList,
)
from mcp_evals.reports import figures
from mcp_evals.reports.audience import Audience
from mcp_evals.reports.feedback import feedback_line
from mcp_evals.reports.figures import line
from mcp_evals.reports.spans import span_lines
from mcp_evals.reports.truncation import as_many_as_fit, paged, room_left


def mean_text(found: Mean) -> str:
    errors = f", {plural(found.errors, 'error')}" if found.errors else ""
    return f"{figures.score(found.mean)} {figures.interval(found.ci)} ({found.scored:,} scored{errors})"


def _score(score: OnlineScore) -> str:
    return f"{line(score.scorer, 40)} " + (
        "ERROR" if score.value is None else f"{score.value:.3g}{'' if score.passed else ' FAILED'}"
    )


def _trace_line(trace: Trace) -> str:
    parts = [
        f"{trace.id[:12]} {figures.moment(trace.started_at)} {line(trace.name, 60)}",
        figures.seconds(trace.duration_s),
        trace.tokens
        and (
            f"{trace.tokens:,} tokens, "
            f"{'cost unknown' if trace.cost_usd is None else format_cost(trace.cost_usd)}"
        ),
        trace.error and f"ERROR {line(trace.error, 80)}",
        *map(_score, trace.scores[:4]),
        *(f"thumbs {one.thumbs}" for one in trace.feedback[-1:] if one.thumbs),
        trace.input is not None and line(show(trace.input, 80), 100),
    ]
    return " · ".join(str(part) for part in parts if part)


def _trace_call(audience: Audience, trace: str = "", **arguments: Any) -> str:
    return (
        audience.call("results", **({"trace": trace} if trace else {"traces": True}), **arguments)
        if audience.over_mcp
        else audience.call("traces", trace=trace, **arguments)
    )


def traces_text(listed: TraceList, audience: Audience, offset: int = 0, **filters: Any) -> str:
    if not listed.traces and not listed.online:
        return (
            "No traces match."
            if offset or any(filters.values())
            else (
                "No traces yet. In the application, call mcp_evals.init() and put @mcp_evals.span on a "
                "function."
            )
        )
    scores = []
    for series in listed.online if not offset else ():
        scores.append(
            f"{line('/'.join(filter(None, (series.capability, series.step))), 80)} · "
            f"{line(series.scorer, 60)} {mean_text(series.overall)}"
        )
        scores += [
            f"  {day} {mean_text(mean)}"
            for day, mean in list(series.days.items())[-7:]
            if len(series.days) > 1
        ]
    kept = as_many_as_fit(scores, audience.room // 3)
    lines = ["Online scores:"] * bool(scores) + kept + ["More scores: give a capability."] * (kept != scores)
    rows = as_many_as_fit(map(_trace_line, listed.traces), room_left(audience.room - 600, lines))
    more = [f"More: {_trace_call(audience, **filters, offset=offset + len(rows))}"] * (
        listed.more or len(rows) < len(listed.traces)
    )
    return "\n".join(
        [
            *lines,
            "Traces, newest first (times in UTC):",
            *rows,
            *more,
            *(f"Next: {_trace_call(audience, trace.id[:12])}" for trace in listed.traces[:1]),
        ]
    )


def trace_text(trace: Trace, audience: Audience, offset: int = 0) -> str:
    session = (
        trace.session_id
        and f"session {line(trace.session_id, 100)} {line(trace.session_name or '', 100)}".strip()
    )
    lines = [
        " · ".join(filter(None, (f"trace {trace.id}", f"{figures.moment(trace.started_at)} UTC", session)))
    ]
    lines += [
        f"{label}: {line(show(found, 2000), 2100)}"
        for label, found in (("tags", trace.tags), ("signals", trace.signals))
        if found
    ]
    lines += [
        f"online score {_score(score)}"
        + (f": {line(text, 1000)}" if (text := score.error or score.reason) else "")
        for score in trace.scores
    ]
    lines += [
        *(f"feedback {feedback_line(one)}" for one in trace.feedback),
        *span_lines(trace.spans, most=3000, with_ids=True),
    ]
    return paged(
        "\n".join(lines), offset, audience.room, lambda at: _trace_call(audience, trace.id[:12], offset=at)
    )
