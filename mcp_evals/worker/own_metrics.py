"""Gives a run's stored outputs, as the objects that they were, to the user's own metrics."""

from collections.abc import Callable

from mcp_evals.analysis.scoreboard import metadata_values
from mcp_evals.core.eval import Eval
from mcp_evals.core.file_store import FileStore
from mcp_evals.core.metric import MetricRecord, OwnMetric, OwnResult
from mcp_evals.metrics.measuring import MeasuredCase, Outcome, measure
from mcp_evals.project.settings import Settings
from mcp_evals.store import cases
from mcp_evals.store.database import History
from mcp_evals.store.records import CaseRecord
from mcp_evals.support.redaction import redact
from mcp_evals.support.storable import canonical, encode
from mcp_evals.worker import faults
from mcp_evals.worker.loading.fingerprints import describe_metric
from mcp_evals.worker.protocol import Measure
from mcp_evals.worker.spool import Item, Spool
from mcp_evals.worker.trials.stored_outputs import restore


def measure_own(
    definition: Eval, spool: Spool, request: Measure, settings: Settings, alive: Callable[[], None]
) -> dict[str, MetricRecord]:
    """Each own metric with its result on the shown cases, and on the held-out ones if there are any."""
    files = FileStore(settings.store_path)
    shown: list[MeasuredCase] = []
    held_out: list[MeasuredCase] = []
    with History(settings.store_path) as history:
        for stored in cases.everything(history, request.run_id):
            case = _measured_case(stored, spool[stored.position], request.cluster_by, files)
            if case.outcomes:
                (held_out if stored.held_out else shown).append(case)
            alive()

    def result(metric: OwnMetric, among: list[MeasuredCase]) -> OwnResult:
        if "expected" in metric.columns:
            among = [case for case in among if case.has_expected]
        if not among:
            return {"error": "No case that was run has what it needs."}
        try:
            return measure(metric, among, alive)
        except (Exception, SystemExit) as error:
            return {"error": redact(faults.describe(error, settings.root)) + _about_errors(among)}

    found = {}
    for metric in definition.metrics:
        if isinstance(metric, OwnMetric):
            found[metric.name] = record = describe_metric(metric)
            record["result"] = result(metric, shown)
            if held_out:
                record["held_out_result"] = result(metric, held_out)
    return found


def _about_errors(among: list[MeasuredCase]) -> str:
    errored = any(outcome.error for case in among for outcome in case.outcomes)
    return ". Where the task errored, its output is None." if errored else ""


def _measured_case(stored: CaseRecord, item: Item, cluster_by: str | None, files: FileStore) -> MeasuredCase:
    """The expectation is the case's own, since history keeps an enum or a Decimal only as JSON."""
    case, outcomes, answers = item.case, [], []
    for number, trial in enumerate(stored.trials):
        if trial.skipped or trial.harness_error:
            continue
        output = case.input if trial.echoed else restore(trial, files)
        scores = {name: score.value for name, score in trial.scores.items()}
        expected = case.expected if case.has_expected else None
        outcomes.append(
            Outcome(stored.id, case.input, expected, output, trial.error, case.metadata, scores, number)
        )
        answers.append([trial.output, trial.error is None, scores])
    cluster = metadata_values(encode(stored.metadata), cluster_by) if cluster_by else ()
    return MeasuredCase(
        outcomes,
        unit=encode(cluster) if cluster else stored.id,
        question=canonical([stored.id, stored.expected]),
        answer=canonical(answers),
        # A table's blank cell is no expectation.
        has_expected=stored.has_expected and stored.expected not in ("", "nan"),
    )
