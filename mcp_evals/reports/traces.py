"""Traces and online scores as text."""

from typing import Any

from mcp_evals.core.usage import format_cost
from mcp_evals.json_models.production import (
    OnlineSeries,
    ScoreMean,
    StoredOnlineScore,
    Trace,
    TraceList,
)
from mcp_evals.reports import figures
from mcp_evals.reports.audience import Audience
from mcp_evals.reports.feedback import feedback_line
from mcp_evals.reports.figures import line
from mcp_evals.reports.spans import span_lines
from mcp_evals.reports.truncation import as_many_as_fit, paged, room_left
from mcp_evals.support.text import plural, show


def mean_text(found: ScoreMean) -> str:
    """A mean with its interval, and the number of scores behind it."""
    errors = f", {plural(found.errors, 'error')}" if found.errors else ""
    return f"{figures.score(found.mean)} {figures.interval(found.ci)} ({found.scored:,} scored{errors})"


def _score(score: StoredOnlineScore) -> str:
    name = line(score.title, 40)
    if score.value is None:
        return f"{name} ERROR"
    return f"{name} {score.value:.3g}" if score.passed else f"{name} {score.value:.3g} FAILED"


def _trace_line(trace: Trace) -> str:
    cost = "cost unknown" if trace.cost_usd is None else format_cost(trace.cost_usd)
    tokens = f"{'at least ' * trace.tokens_is_lower_bound}{trace.tokens:,} tokens"
    parts = [
        f"{trace.id[:12]} {figures.moment(trace.started_at)} {line(trace.name, 60)}",
        figures.seconds(trace.duration_s),
        f"{tokens}, {cost}" if trace.tokens else trace.cost_usd is None and cost,
        trace.error and f"ERROR {line(trace.error, 80)}",
        *map(_score, trace.scores[:4]),
        trace.thumbs and f"thumbs {trace.thumbs}",
        trace.input is not None and line(show(trace.input, 80), 100),
    ]
    return " · ".join(str(part) for part in parts if part)


def _trace_call(audience: Audience, trace: str = "", **arguments: Any) -> str:
    if audience.over_mcp:
        return audience.call("results", trace=trace, traces=not trace, **arguments)
    return audience.call("traces", trace=trace, **arguments)


def _online_lines(online: list[OnlineSeries], room: int) -> list[str]:
    scores = []
    for series in online:
        place = "/".join(filter(None, (series.capability, series.step)))
        scores.append(f"{line(place, 80)} · {line(series.scorer, 60)} {mean_text(series.overall)}")
        if len(series.days) > 1:
            scores += [f"  {day} {mean_text(mean)}" for day, mean in list(series.days.items())[-7:]]
    kept = as_many_as_fit(scores, room)
    if kept != scores:
        kept.append("More scores: give a capability.")
    return ["Online scores:", *kept]


def not_kept_lines(listed: TraceList) -> list[str]:
    ids = ", ".join(line(id, 60) for id in listed.not_kept_ids)
    words = (
        f"{plural(listed.not_kept, 'call')} had feedback, a signal or a score, but no trace that was kept, "
        f"as under sampling. Newest: {ids}."
    )
    return [words] if listed.not_kept else []


def traces_text(listed: TraceList, audience: Audience, offset: int = 0, **filters: Any) -> str:
    """The online scores, then a line for each trace. `filters` are repeated in the call for the next page."""
    if not (listed.traces or listed.online or listed.not_kept):
        if offset or any(filters.values()):
            return "No traces match."
        return (
            "No traces yet. In the application, call mcp_evals.init() and put @mcp_evals.span on a function."
        )
    lines = _online_lines(listed.online, audience.room // 3) if listed.online and not offset else []
    lines += not_kept_lines(listed)
    rows = as_many_as_fit(map(_trace_line, listed.traces), room_left(audience.room - 600, lines))
    lines += ["Traces, newest first (times in UTC):", *rows]
    if listed.more or len(rows) < len(listed.traces):
        lines.append(f"More: {_trace_call(audience, **filters, offset=offset + len(rows))}")
    if listed.traces:
        lines.append(f"Next: {_trace_call(audience, listed.traces[0].id[:12])}")
    return "\n".join(lines)


def trace_text(trace: Trace, audience: Audience, offset: int = 0) -> str:
    """One trace in full. `offset` counts characters."""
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
