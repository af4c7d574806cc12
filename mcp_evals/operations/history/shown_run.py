"""A stored run as every front shows it."""

from collections.abc import Mapping

from mcp_evals.analysis import gates
from mcp_evals.analysis.series import WORN_OUT_AT, Standing
from mcp_evals.core.usage import Ledger
from mcp_evals.json_models.runs import CaseCounts, Gate, Holdout, Run, ScorerStats
from mcp_evals.operations.comparing.summaries import Summary, model_usage, summary_of
from mcp_evals.operations.history.server_tools import server_tools
from mcp_evals.store import feedback
from mcp_evals.store.database import History
from mcp_evals.store.records import Part, RunRecord
from mcp_evals.support.text import plural
from mcp_evals.tasks.mcp_facts import TOOL_CALLS

_GROUPS_SHOWN = 12


def as_run(history: History, record: RunRecord, part: Part = "shown") -> Run:
    """A run as every front shows it. The gates are always of its shown cases."""
    summary, ledger, state = summary_of(history, record, part), Ledger(record.usage), record.state
    total = {"shown": record.total - state.held_out, "held_out": state.held_out, "all": record.total}[part]
    # A run that is being resumed still holds what was found when it last ended.
    reference = state.reference_test if record.status == "completed" else None
    # Fields of the same name, such as `id` and `tags`, are shown as they are stored.
    run = Run.model_validate(
        vars(record)
        | {
            "cases": CaseCounts(total=total, **summary.counts),
            "scorers": summary.scorers,
            "metrics": summary.metrics,
            "latency_s": summary.latency_s,
            "facts": summary.facts,
            "evidence": summary.evidence,
            "server_tools": server_tools(history, record.id, part) if TOOL_CALLS in summary.facts else None,
            "tokens": ledger.tokens,
            "cost_usd": ledger.cost,
            "least_cost_usd": ledger.least_cost,
            "unknown_costs": ledger.unknown,
            "max_cost": record.options.max_cost,
            "duration_s": round(record.duration_s, 3),
            "usage": model_usage(record.usage),
            "cached_calls": sum(usage.cached_calls for usage in record.usage),
            "cached_cases": summary.marks.get("cached", 0),
            "condition_errors": summary.marks.get("condition_error", 0),
            "flaky": summary.marks.get("flaky", 0),
            "failed_trials_of_passed": summary.marks.get("failed_trials", 0),
            "group_count": summary.group_count,
            "groups": summary.groups[:_GROUPS_SHOWN],
            "warnings": [
                *filter(None, (state.copied, state.renewal, state.outage)),
                *state.caveats,
                *record.warnings,
                *_warnings(record, summary),
            ],
            "gates": [],
            "reference": reference,
            "holdout": _holdout(record, summary if part == "shown" else summary_of(history, record)),
            "part": part,
            "edit": state.edit,
            "repeats": state.repeats,
            "at": state.at,
            "advice": state.advice if record.status == "completed" else None,
            "climb": state.climb,
            "settled": state.settling,
            "goal": state.goal,
            "diagnostics": state.diagnostics,
            "unmeasured": state.unmeasured,
            "mixed": state.mixed,
            "stopped_early": state.stopped_early,
            "load_s": state.load_s,
            "git_branch": state.git_branch,
            "python": state.python,
            "available": state.available,
            "limit": record.options.limit if record.scope == "subset" else None,
        }
    )
    if part != "shown":
        run.gates = as_run(history, record).gates
        return run
    _add_checks(history, record, run.scorers)
    if any(stats.check and stats.check.agreement for stats in run.scorers.values()):
        from mcp_evals.operations.judging.coverage import unlabelled_gain_since_labels

        run.warnings[:0] = filter(None, [unlabelled_gain_since_labels(history, record)])
    run.gates = gates.score_gates(run, record.options.fail_under, record.state.eval_fail_under)
    if run.gates and state.held_out:
        every = summary_of(history, record, "all")
        means = {name: stats.mean for name, stats in every.scorers.items()} | {
            name: one.value for name, one in every.metrics.items()
        }
        not_passed = sum(every.counts[kind] - summary.counts[kind] for kind in ("failed", "errored"))
        run.gates = gates.score_gates(
            run, record.options.fail_under, state.eval_fail_under, gates.AllCases(means, not_passed)
        )
    run.gates += [Gate(**gate) for gate in (state.regression_gate, *state.other_gates) if gate]
    return run


def _holdout(record: RunRecord, shown: Summary) -> Holdout | None:
    if not record.state.held_out:
        return None
    consultations = Standing.from_json(record.state.standing or {}).consultations
    return Holdout(
        cases=record.state.held_out,
        verdict=record.state.confirmation if record.status == "completed" else None,
        too_few=record.state.too_few_held_out,
        consultations=consultations,
        worn_out=consultations >= WORN_OUT_AT,
        errors=shown.held_out_errors,
        scoring_errors=shown.held_out_scoring_errors,
    )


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
    for name, first in summary.diagnostic_errors.items():
        count = summary.scorers[name].errors
        found.append(f"The diagnostic {name} had an error on {plural(count, 'case')}. First: {first}")
    if errors := summary.held_out_errors:
        in_scoring = summary.held_out_scoring_errors
        where = f"{in_scoring:,} in a scorer, a fixture or the condition" if in_scoring else "in the task"
        found.append(f"{plural(errors, 'held-out case')} had an error, {where}.")
    for name, metric in summary.metrics.items():
        if metric.error and record.status == "completed":
            found.append(f"The metric {name} has no value. {metric.error}")
    package = record.state.outside_of
    if package and any("FileNotFoundError" in group.cause for group in summary.groups):
        found.append(
            f"A file was not found. If its path starts at {package}, run from that folder, "
            f"or with --project {package}."
        )
    if summary.unclustered:
        key = record.options.cluster_by
        found.append(
            f"{plural(summary.unclustered, 'case')} without the metadata {key!r} counted as independent."
        )
    return found


def _add_checks(history: History, run: RunRecord, scorers: Mapping[str, ScorerStats]) -> None:
    """Fill in `check` and `corrected`. A run with no judge and no labels pays one query, and no import."""
    if feedback.has_any(history, run.eval) or any(scorer.model for scorer in run.scorers.values()):
        from mcp_evals.operations.judging.corrected import checked_scorers

        for name, checked in checked_scorers(history, run).items():
            # A few labels on a scorer that asks no model do not make it a judge that needs checking.
            if run.scorers[name].model or checked.check.standing != "unchecked":
                scorers[name].check, scorers[name].corrected = checked
