"""Compares a run that has just ended with its baseline, and applies the regression gate."""

from mcp_evals.core.options import RunOptions
from mcp_evals.json_models.runs import Run
from mcp_evals.operations.comparing import gates
from mcp_evals.operations.comparing.choosing import last_comparable
from mcp_evals.operations.comparing.compare import compare_sides
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.operations.history.summaries import as_run
from mcp_evals.store import runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord


def assess(
    history: History, record: RunRecord, options: RunOptions, named_baseline: Side | None, *, stopped: bool
) -> Run:
    """`options` are those of this command. With `stopped`, the user ended it and waits for no comparison."""
    shown = as_run(history, record)
    baseline = named_baseline if options.baseline else _default_baseline(history, record, options)
    if baseline and shown.cases.done and not stopped:
        shown.comparison = compare_sides(baseline, Side(history, record), limit=4)
    if options.fail_on_regression:
        gate = gates.regression_gate(shown, shown.comparison, baseline.record.scorers if baseline else ())
        shown.gates.append(gate)
        record.state.regression_gate = gate.model_dump()
    if options.fail_on_regression or options.baseline:
        if shown.comparison:
            record.state.comparison = shown.comparison.model_dump() | {"cases": []}
        runs.save_state(history, record)
    newest = last_comparable(history, record) if options.rescore else None
    if newest and record.source not in (newest.id, newest.source):
        shown.warnings.append(
            f"Run {newest.id} has newer outputs. To judge them, compare from {record.id} to that run."
        )
    return shown


def _default_baseline(history: History, record: RunRecord, options: RunOptions) -> Side | None:
    if record.sweep and not options.resume:
        return None
    if record.source and (options.failed or options.rescore):
        return Side(history, runs.get(history, record.source))
    earlier = last_comparable(history, record, for_gate=options.fail_on_regression)
    return Side(history, earlier) if earlier else None
