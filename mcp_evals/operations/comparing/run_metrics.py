"""A run's metrics, worked out from its stored cases."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from mcp_evals.analysis.metrics import own, ready
from mcp_evals.analysis.metrics.classification import Formula
from mcp_evals.analysis.metrics.jackknife import Estimate
from mcp_evals.analysis.metrics.labels import Labelled, LabelReader, StoredAnswers
from mcp_evals.analysis.scoreboard import metadata_values
from mcp_evals.core.metric import MetricRecord, OwnResult
from mcp_evals.json_models.metrics import MetricStats
from mcp_evals.store.answers import CaseAnswers, answers
from mcp_evals.store.database import History
from mcp_evals.store.records import Part, RunRecord
from mcp_evals.support.errors import ScorerError


class LabelledRun(NamedTuple):
    """A run's cases by id, and their clusters if it has any."""

    cases: dict[str, Labelled]
    clusters: dict[str, Hashable]


def metric_statistics(history: History, record: RunRecord, part: Part = "shown") -> dict[str, MetricStats]:
    """Each metric of the run, with its interval or with the reason why it has no value."""
    metrics = record.state.metrics
    rows = answers(history, record.id, part) if any("labels" in one for one in metrics.values()) else []
    found = {}
    for name, metric in metrics.items():
        lower_is_better = metric.get("lower_is_better", False)
        try:
            if metric["kind"] == "own":
                estimate = own_estimate(metric, part)
            else:
                formula, (run,) = labelled_runs(metric, [(rows, metric)], record.options.cluster_by)
                estimate = ready_estimate(formula, run)
            found[name] = MetricStats(**estimate._asdict(), lower_is_better=lower_is_better)
        except ScorerError as problem:
            found[name] = MetricStats(error=str(problem), lower_is_better=lower_is_better)
    return found


def own_result(metric: MetricRecord, part: Part) -> OwnResult:
    """What the worker stored. If that is no value, the reason is raised."""
    if part == "all" and "held_out_result" in metric:
        raise ScorerError("It is worked out apart for the shown and the held-out cases.")
    result = metric.get("held_out_result") if part == "held_out" else metric.get("result")
    if result is None:
        raise ScorerError("It is worked out when the run completes.")
    if "error" in result:
        raise ScorerError(result["error"])
    return result


def own_estimate(metric: MetricRecord, part: Part) -> Estimate:
    """The value and interval of a user's own function."""
    return own.estimate(own_result(metric, part), lower_is_better=metric.get("lower_is_better", False))


def ready_estimate(formula: Formula, run: LabelledRun) -> Estimate:
    """The value and interval of F1, precision or recall."""
    return ready.estimate(formula, list(run.cases.values()), list(run.clusters.values()))


def labelled_runs(
    metric: MetricRecord, runs: Sequence[tuple[Sequence[CaseAnswers], MetricRecord]], cluster_by: str | None
) -> tuple[Formula, list[LabelledRun]]:
    """The runs' labels as `metric` reads them. Each comes with its own metric, which says where they are."""
    reader = LabelReader(metric["labels"])
    stored = [
        [StoredAnswers(row.expected, row.trials, own_metric["labels"]["on"]) for row in rows]
        for rows, own_metric in runs
    ]
    labels = reader.read(case for cases in stored for case in cases)
    found = []
    for (rows, _), cases in zip(runs, stored, strict=True):
        run = LabelledRun({}, {})
        for row, case in zip(rows, cases, strict=True):
            if labelled := labels.get(case):
                run.cases[row.id] = labelled
                if cluster_by:
                    run.clusters[row.id] = tuple(metadata_values(row.metadata, cluster_by)) or row.id
        if not run.cases:
            raise ScorerError("No case that was run has an expected label.")
        found.append(run)
    return Formula.of(metric["kind"], metric["labels"], reader, set(labels.values())), found
