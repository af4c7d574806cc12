"""A run's summary, worked out from its stored cases and then kept beside them."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from mcp_evals.analysis import failures, scoreboard
from mcp_evals.core.usage import UNSEEN_MODEL, Ledger, Usage
from mcp_evals.json_models.base import JsonModel
from mcp_evals.json_models.evidence import Evidence, SomeCases
from mcp_evals.json_models.metrics import MetricStats
from mcp_evals.json_models.runs import Group, ModelUsage, ScorerStats
from mcp_evals.reports.figures import titled
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History
from mcp_evals.store.records import Part, RunRecord
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import show

# Raise it when summaries are worked out differently, and the stored ones are made again.
_VERSION = 6
_GROUPS_KEPT, _GROUPS_FIRST = 100, 6
_CASES_NAMED = 100


class Summary(JsonModel):
    """All that is shown of a run and takes a pass over its cases to work out."""

    version: int
    # Cases by status.
    counts: dict[str, int]
    scorers: dict[str, ScorerStats]
    # Cases by mark. A mark that lists names is counted for each, as in `enricher_errors:words`.
    marks: dict[str, int]
    enricher_errors: dict[str, str]
    # The first error of each diagnostic that had one, since no case's cause tells it.
    diagnostic_errors: dict[str, str]
    # Cases that lack the metadata of `cluster_by`.
    unclustered: int
    latency_s: dict[str, float] | None
    facts: dict[str, dict[str, float]]
    group_count: int
    groups: list[Group]
    metrics: dict[str, MetricStats]
    # As in `Holdout`. Only the summary of the shown cases has them.
    held_out_errors: int = 0
    held_out_scoring_errors: int = 0
    evidence: Evidence | None = None

    @property
    def median_latency_s(self) -> float | None:
        """Of the task, over the calls that were really made."""
        return self.latency_s["p50"] if self.latency_s else None


def part_of(record: RunRecord, held_out: bool) -> Part:
    """The part of a run that a person asked for."""
    if held_out and not record.state.held_out:
        raise UsageError(f"Run {record.id} holds no case out. Eval(holdout=0.25) turns that on.")
    return "held_out" if held_out else "shown"


def summary_of(history: History, record: RunRecord, part: Part = "shown") -> Summary:
    """Only the summary of the shown cases is kept, so only that one is quick."""
    if part != "shown":
        return _summarise(history, record, part)
    if record.summary is None or record.summary.get("version") != _VERSION:
        with history.reading():
            record.summary = _summarise(history, record, part).model_dump()
        if record.status != "running":
            runs.keep_summary(history, record)
    return Summary.model_validate(record.summary)


def _summarise(history: History, record: RunRecord, part: Part) -> Summary:
    board, facts = scoreboard.Scoreboard(record.scorers), scoreboard.FactTotals()
    durations: Counter[float] = Counter()
    key, unclustered = record.options.cluster_by, 0
    columns = ("scores", "marks", "duration_s", "facts", "metadata" if key else "NULL", "position")
    for scores, marks, duration, found, metadata, position in cases.columns(
        history, record.id, *columns, part=part
    ):
        board.add(scores, marks)
        if duration is not None:
            durations[duration] += 1
        if found:
            facts.add(json.loads(found))
        if key:
            cluster = tuple(scoreboard.metadata_values(metadata, key))
            unclustered += not cluster
            board.add_to_cluster(scores, cluster or position)
    groups = failure_groups(history, record.id, part)
    scorers = {name: ScorerStats(**stats._asdict()) for name, stats in board.statistics().items()}
    errors, scoring_errors = _held_out_errors(history, record) if part == "shown" else (0, 0)
    return Summary(
        held_out_errors=errors,
        held_out_scoring_errors=scoring_errors,
        version=_VERSION,
        counts=cases.counts(history, record.id, part),
        scorers=scorers,
        metrics=_metrics(history, record, part),
        marks=dict(board.marks),
        enricher_errors=_enricher_errors(history, record.id, board.marks, part),
        diagnostic_errors=_diagnostic_errors(history, record, scorers, part),
        evidence=_evidence(history, record.id, board.marks, part),
        unclustered=unclustered,
        latency_s=scoreboard.spread(durations)._asdict() if durations else None,
        facts=facts.totals(),
        group_count=len(groups),
        groups=[_with_example(history, record.id, group) for group in groups[:_GROUPS_KEPT]],
    )


def _held_out_errors(history: History, record: RunRecord) -> tuple[int, int]:
    """How many held-out cases had any error, and how many had one that leaves a score missing."""
    errors = scoring_errors = 0
    if record.state.held_out:
        for status, text in cases.columns(history, record.id, "status", "marks", part="held_out"):
            marks = json.loads(text) if text else {}
            failed = set(marks.get("scorer_errors", ())).difference(record.state.diagnostics)
            in_scoring = bool(failed or marks.get("condition_error"))
            errors += in_scoring or status == "errored"
            scoring_errors += in_scoring
    return errors, scoring_errors


def _metrics(history: History, record: RunRecord, part: Part) -> dict[str, MetricStats]:
    if not record.state.metrics:
        return {}
    from mcp_evals.operations.comparing.run_metrics import metric_statistics

    return metric_statistics(history, record, part)


def failure_groups(history: History, run_id: str, part: Part) -> list[failures.FailureGroup]:
    """Biggest first, and skips last. However few, errors and skips are never crowded out by failures."""
    groups = []
    for status in ("errored", "failed", "skipped"):
        causes = cases.columns(history, run_id, "cause", "position", status=status, part=part)
        groups += failures.group_failures(status, causes)
    groups = sorted(failures.by_size(groups), key=lambda group: group.status == "skipped")
    first = groups[:_GROUPS_FIRST]
    rest: list[failures.FailureGroup] = []
    for group in groups[_GROUPS_FIRST:]:
        is_new_status = all(group.status != other.status for other in first)
        (first if is_new_status else rest).append(group)
    return first + rest


def _enricher_errors(history: History, run_id: str, marks: Mapping[str, int], part: Part) -> dict[str, str]:
    """The first error of each enricher that raised."""
    found = {}
    for name in (mark.partition(":")[2] for mark in marks if mark.startswith("enricher_errors:")):
        rows = cases.columns(history, run_id, "position", "marks", part=part)
        position = next(
            at for at, text in rows if name in json.loads(text or "{}").get("enricher_errors", ())
        )
        outcomes = (trial.enrichers.get(name) for trial in cases.at(history, run_id, position).trials)
        found[name] = next(outcome.error for outcome in outcomes if outcome and outcome.error)
    return found


def _diagnostic_errors(
    history: History, record: RunRecord, scorers: Mapping[str, ScorerStats], part: Part
) -> dict[str, str]:
    found = {}
    for name in (name for name in record.state.diagnostics if scorers[name].errors):
        for position, text in cases.columns(history, record.id, "position", "marks", part=part):
            marks = json.loads(text or "{}")
            if name in marks.get("scorer_errors", ()) and not marks.get("harness_error"):
                scores = (trial.scores.get(name) for trial in cases.at(history, record.id, position).trials)
                found[name] = next(score.error for score in scores if score and score.error)
                break
    return found


def _evidence(history: History, run_id: str, marks: Mapping[str, int], part: Part) -> Evidence | None:
    if not any(mark == "stale" or mark.startswith("evidence:") for mark in marks):
        return None
    sides = cases_by_evidence(history, run_id, part).items()
    return Evidence(**{side: SomeCases(count=len(ids), cases=ids[:_CASES_NAMED]) for side, ids in sides})


def cases_by_evidence(history: History, run_id: str, part: Part) -> dict[str, list[str]]:
    """Their ids, by the fields of `Evidence`."""
    sides = defaultdict(list)
    for name, text in cases.columns(history, run_id, "id", "marks", part=part):
        found = json.loads(text or "{}")
        for side in ["stale"] if "stale" in found else found.get("evidence", ()):
            sides[side].append(name)
    return sides


def _with_example(history: History, run_id: str, group: failures.FailureGroup) -> Group:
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
    """The totals by role and model."""
    return [
        ModelUsage.model_validate(
            total.to_json() | {"cost_usd": None if total.unpriced_calls else total.cost_usd}
        )
        for total in Ledger(usage).entries()
        if total.model != UNSEEN_MODEL
    ]


def uncached_cost(record: RunRecord, role: str | None = None) -> float | None:
    """What the run would have cost with no cache, so that a repeat does not look cheaper."""
    totals = [usage for usage in record.usage if role in (None, usage.role)]
    unknown = any(usage.unpriced_calls or usage.unpriced_cached_calls for usage in totals)
    return None if unknown else sum(usage.cost_usd + usage.saved_usd for usage in totals)
