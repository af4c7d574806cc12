"""A run's summary, worked out from its stored cases and then kept beside them."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping

from mcp_evals.analysis import failures, scoreboard
from mcp_evals.core.text import plural, show
from mcp_evals.core.usage import Ledger, Usage
from mcp_evals.json_models.base import JsonModel
from mcp_evals.json_models.runs import CaseCounts, Gate, Group, ModelUsage, Run, ScorerStats
from mcp_evals.operations.comparing import gates
from mcp_evals.reports.figures import titled
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord

# Raise it when summaries are worked out differently, and the stored ones are made again.
_VERSION = 2
_GROUPS_KEPT, _GROUPS_SHOWN = 100, 12


class Summary(JsonModel):
    version: int
    # Cases by status.
    counts: dict[str, int]
    scorers: dict[str, ScorerStats]
    # Cases by mark. A mark that lists names is counted for each, as in `enricher_errors:words`.
    marks: dict[str, int]
    enricher_errors: dict[str, str]
    # Cases that lack the metadata of `cluster_by`.
    unclustered: int
    latency_s: dict[str, float] | None
    facts: dict[str, dict[str, float]]
    group_count: int
    groups: list[Group]

    @property
    def median_latency_s(self) -> float | None:
        return self.latency_s["p50"] if self.latency_s else None


def summary_of(history: History, record: RunRecord) -> Summary:
    if record.summary is None or record.summary.get("version") != _VERSION:
        with history.reading():
            record.summary = _summarise(history, record).model_dump()
        if record.status != "running":
            runs.keep_summary(history, record)
    return Summary.model_validate(record.summary)


def _summarise(history: History, record: RunRecord) -> Summary:
    board, facts = scoreboard.Scoreboard(record.scorers), scoreboard.FactTotals()
    durations: Counter[float] = Counter()
    key, unclustered = record.options.cluster_by, 0
    columns = ("scores", "marks", "duration_s", "facts", "metadata" if key else "NULL", "position")
    for scores, marks, duration, found, metadata, position in cases.columns(history, record.id, *columns):
        board.add(scores, marks)
        if duration is not None:
            durations[duration] += 1
        if found:
            facts.add(json.loads(found))
        if key:
            cluster = tuple(scoreboard.metadata_values(metadata, key))
            unclustered += not cluster
            board.add_to_cluster(scores, cluster or position)
    groups = [
        group
        for status in ("errored", "failed", "skipped")
        for group in failures.group_failures(
            status, cases.columns(history, record.id, "cause", "position", status=status)
        )
    ]
    groups = sorted(failures.by_size(groups), key=lambda group: group.status == "skipped")
    # However few, errors and skips are never crowded out by failures.
    firsts = [
        next(g for g in groups if g.status == status) for status in dict.fromkeys(g.status for g in groups)
    ]
    late = [group for group in firsts if group not in groups[:6]]
    groups = [*groups[:6], *late, *(group for group in groups[6:] if group not in late)]
    scorers = {name: ScorerStats(**stats) for name, stats in board.statistics().items()}
    return Summary(
        version=_VERSION,
        counts=cases.counts(history, record.id),
        scorers=scorers,
        marks=dict(board.marks),
        enricher_errors=_enricher_errors(history, record.id, board.marks),
        unclustered=unclustered,
        latency_s=scoreboard.spread(durations) if durations else None,
        facts=facts.totals(),
        group_count=len(groups),
        groups=[_with_example(history, record.id, group) for group in groups[:_GROUPS_KEPT]],
    )


def _enricher_errors(history: History, run_id: str, marks: Mapping[str, int]) -> dict[str, str]:
    """The first error of each enricher that raised."""
    found = {}
    for name in (mark.partition(":")[2] for mark in marks if mark.startswith("enricher_errors:")):
        rows = cases.columns(history, run_id, "position", "marks")
        position = next(
            at for at, text in rows if name in json.loads(text or "{}").get("enricher_errors", ())
        )
        outcomes = (trial.enrichers.get(name) for trial in cases.at(history, run_id, position).trials)
        found[name] = next(outcome.error for outcome in outcomes if outcome and outcome.error)
    return found


def _with_example(history: History, run_id: str, group: failures.Group) -> Group:
    example = cases.at(history, run_id, group.position)
    return Group(
        status=group.status,
        cause=group.cause,
        count=group.count,
        example=group.example,
        case=example.id,
        input=show(titled(example.input), 60),
    )


def model_usage(usage: Iterable[Usage]) -> list[ModelUsage]:
    return [
        ModelUsage.model_validate(
            total.to_json() | {"cost_usd": None if total.unpriced_calls else total.cost_usd}
        )
        for total in Ledger(usage).entries()
    ]


def uncached_cost(record: RunRecord, role: str | None = None) -> float | None:
    """What the run would have cost with no cache, so that a repeat does not look cheaper."""
    totals = [usage for usage in record.usage if role in (None, usage.role)]
    unknown = any(usage.unpriced_calls or usage.unpriced_cached_calls for usage in totals)
    return None if unknown else sum(usage.cost_usd + usage.saved_usd for usage in totals)


def as_run(history: History, record: RunRecord) -> Run:
    summary, ledger = summary_of(history, record), Ledger(record.usage)
    # Fields of the same name, such as `id` and `tags`, are shown as they are stored.
    run = Run.model_validate(
        vars(record)
        | {
            "cases": CaseCounts(total=record.total, **summary.counts),
            "scorers": summary.scorers,
            "latency_s": summary.latency_s,
            "facts": summary.facts,
            "tokens": ledger.tokens,
            "cost_usd": ledger.cost,
            "max_cost": record.options.max_cost,
            "duration_s": round(record.duration_s, 3),
            "usage": model_usage(record.usage),
            "cached_calls": sum(usage.cached_calls for usage in record.usage),
            "cached_cases": summary.marks.get("cached", 0),
            "condition_errors": summary.marks.get("condition_error", 0),
            "flaky": summary.marks.get("flaky", 0),
            "group_count": summary.group_count,
            "groups": summary.groups[:_GROUPS_SHOWN],
            "warnings": [*record.warnings, *_warnings(record, summary)],
            "gates": [],
        }
    )
    run.gates = gates.score_gates(run, record.options.fail_under, record.state.eval_fail_under)
    if record.state.regression_gate:
        run.gates.append(Gate(**record.state.regression_gate))
    return run


def _warnings(record: RunRecord, summary: Summary) -> list[str]:
    found = []
    for mark, count in summary.marks.items():
        kind, _, name = mark.partition(":")
        if kind == "enricher_errors":
            first = summary.enricher_errors[name]
            found.append(f"The enricher {name} raised on {plural(count, 'case')}. First: {first}")
        elif kind == "enricher_skips":
            found.append(f"The enricher {name} was skipped on {plural(count, 'case')}.")
        elif kind == "condition_error":
            found.append(f"The eval's condition raised on {plural(count, 'case')}, which were skipped.")
    if summary.unclustered:
        key = record.options.cluster_by
        found.append(
            f"{plural(summary.unclustered, 'case')} without the metadata {key!r} counted as independent."
        )
    return found
