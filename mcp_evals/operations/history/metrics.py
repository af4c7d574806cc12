"""A run's metrics, worked out from its stored cases."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from mcp_evals.analysis.metrics import own, ready
from mcp_evals.analysis.metrics.classification import Formula
from mcp_evals.analysis.metrics.jackknife import Estimate
from mcp_evals.analysis.metrics.labels import Labelled, LabelReader, StoredAnswers
from mcp_evals.analysis.scoreboard import metadata_values
from mcp_evals.core.errors import ScorerError
from mcp_evals.core.metric import MetricRecord, OwnResult
from mcp_evals.store.answers import CaseAnswers, answers
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord


class LabelledRun(NamedTuple):
    """A run's cases by id, and their clusters if it has any."""

    cases: dict[str, Labelled]
    clusters: dict[str, Hashable]


def metric_statistics(history: History, record: RunRecord) -> dict[str, dict[str, Any]]:
    """The fields of `MetricStats` for each metric of the run. Held-out cases are left out."""
    metrics = record.state.metrics
    rows = list(answers(history, record.id)) if any("labels" in one for one in metrics.values()) else []
    found: dict[str, dict[str, Any]] = {}
    for name, metric in metrics.items():
        found[name] = {"lower_is_better": metric.get("lower_is_better", False)}
        try:
            if metric["kind"] == "own":
                found[name] |= own_estimate(metric)._asdict()
            else:
                formula, (run,) = labelled_runs(metric, [(rows, metric)], record.options.cluster_by)
                found[name] |= ready_estimate(formula, run)._asdict()
        except ScorerError as problem:
            found[name]["error"] = str(problem)
    return found


def own_result(metric: MetricRecord, *, held_out: bool = False) -> OwnResult:
    """What the worker stored. If that is no value, the reason is raised."""
    result = metric.get("held_out_result") if held_out else metric.get("result")
    if result is None:
        raise ScorerError("It is worked out when the run completes.")
    if "error" in result:
        raise ScorerError(result["error"])
    return result


def own_estimate(metric: MetricRecord, *, held_out: bool = False) -> Estimate:
    """The value and interval of a user's own function."""
    result = own_result(metric, held_out=held_out)
    return own.estimate(result, lower_is_better=metric.get("lower_is_better", False))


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
