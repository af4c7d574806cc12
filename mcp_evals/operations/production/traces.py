"""An application's traces, and its online scores over time."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from mcp_evals.analysis import intervals
from mcp_evals.datasets.from_traces import TraceFilter
from mcp_evals.json_models.production import OnlineSeries, ScoreMean, Trace, TraceList
from mcp_evals.operations.judging.feedback import as_feedback
from mcp_evals.operations.workspace import check_choice, check_page, open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import feedback, traces
from mcp_evals.store.database import History
from mcp_evals.support.storable import to_stored

_DAYS = 60
_MOST_NAMED = 20


def list_traces(
    settings: Settings,
    wanted: TraceFilter,
    *,
    search: str = "",
    status: str = "",
    sort: str = "",
    limit: int = 20,
    offset: int = 0,
) -> TraceList:
    """A page of the traces that match, by default newest first, and the online scores of all of those."""
    check_page(limit, offset)
    check_choice("status", status, traces.STATUSES)
    check_choice("sort", sort, traces.ORDERS)
    with open_history(settings) as history:
        capability, since, until = wanted.capability or "", wanted.period["since"], wanted.period["until"]
        # These take a look at each trace, which SQL alone cannot.
        by_attached = any(
            (wanted.tag, wanted.signal, wanted.score, wanted.feedback, wanted.name and capability)
        )
        admitted = [span["id"] for span in wanted.spans(history)] if by_attached else None
        where = traces.leading(name=wanted.name or "", session=wanted.session or "", **wanted.period)
        traces.narrow(where, search=search, status=status, capability=capability, among=admitted)
        if by_attached or any((wanted.name, wanted.session, search, status)):
            scores = traces.daily_scores(history, capability=capability, of=where)
        else:
            scores = traces.daily_scores(history, capability=capability, since=since, until=until)
        page = list(traces.spans_where(history, where, sort, limit, offset))
        total, lost = traces.count(history, where), wanted.not_kept(history)
        return TraceList(
            online=_online(scores),
            traces=[_trace(history, span["trace_id"], span) for span in page],
            more=offset + len(page) < total,
            total=total,
            not_kept=len(lost),
            not_kept_ids=lost[:_MOST_NAMED],
        )


def show_trace(settings: Settings, name: str) -> Trace:
    """The trace that the id of a trace, a span or a completion belongs to, with all its spans."""
    with open_history(settings) as history:
        return _trace(history, traces.resolve(history, name)[0], None)


def _trace(history: History, trace_id: str, listed_as: traces.Record | None) -> Trace:
    spans = traces.spans_of(history, trace_id)
    ids = {span["id"] for span in spans}
    first = listed_as or next((span for span in spans if span["parent_id"] not in ids), spans[0])
    calls = [span for span in spans if span["kind"] == "model" and not span["error"]]
    costs = [span["cost_usd"] for span in calls]
    return Trace.model_validate(
        first
        | {
            side: to_stored(first.get(side), 500) if listed_as else first.get(side)
            for side in ("input", "output")
        }
        | {
            key: next((span[key] for span in (first, *spans) if span[key]), None)
            for key in ("error", "session_id", "session_name")
        }
        | {table: traces.attached(history, table, trace_id) for table in ("tags", "signals")}
        | {
            "id": trace_id,
            "tokens": sum((span["input_tokens"] or 0) + (span["output_tokens"] or 0) for span in spans),
            "tokens_is_lower_bound": any(span["input_tokens"] is None for span in calls),
            "cost_usd": None if None in costs else sum(costs),
            "prompts": {name: version for span in spans for name, version in span.get("prompts", {}).items()},
            "scores": traces.scores_of(history, trace_id),
            "feedback": [as_feedback(given) for given in feedback.about_trace(history, trace_id)],
            "spans": [] if listed_as else spans,
        }
    )


def mean_of(tally: Mapping[Any, int]) -> ScoreMean:
    """From how many scores have each value, where None stands for an error."""
    scored = {value: count for value, count in tally.items() if value is not None}
    found = (intervals.mean(scored), intervals.mean_interval(scored)) if scored else (None, None)
    return ScoreMean(mean=found[0], ci=found[1], scored=sum(scored.values()), errors=tally.get(None, 0))


def _online(scores: Iterable[traces.DailyScore]) -> list[OnlineSeries]:
    tallies: dict[tuple[Any, ...], dict[str, Counter[Any]]] = defaultdict(lambda: defaultdict(Counter))
    for *series, day, value, count in scores:
        tallies[tuple(series)][day][value] += count
    return [
        OnlineSeries(
            capability=capability,
            step=step,
            scorer=scorer,
            overall=mean_of(sum(days.values(), Counter())),
            days={day: mean_of(days[day]) for day in sorted(days)[-_DAYS:]},
        )
        for (capability, step, scorer), days in sorted(tallies.items(), key=lambda item: str(item[0]))
    ]
