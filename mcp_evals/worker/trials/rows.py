"""Builds the row that the history keeps of a finished case."""

import json
from collections.abc import Sequence
from typing import Any

from mcp_evals.core.eval import Eval
from mcp_evals.core.holdout import is_held_out
from mcp_evals.core.usage import Ledger
from mcp_evals.store.records import JSON_CASE_COLUMNS, CaseRow, TrialRecord
from mcp_evals.support.redaction import may_hold_secret, redact, redact_all
from mcp_evals.support.storable import encode, valid_text
from mcp_evals.support.text import one_line
from mcp_evals.worker.trials.evidence import CAUSES, evidence_side
from mcp_evals.worker.trials.reducing import reduce_facts, reduce_trials
from mcp_evals.worker.trials.stored_outputs import check_of
from mcp_evals.worker.trials.trial import CaseRun


def make_row(definition: Eval, case_run: CaseRun, trials: Sequence[TrialRecord]) -> CaseRow:
    status, cause, scores, marks = reduce_trials(definition.deciding, trials)
    if definition.diagnostics and not trials[0].skipped:
        # Of their verdict, only the scores, the errors and how to read the scores are kept.
        explained = reduce_trials(definition.scorers[-len(definition.diagnostics) :], trials)
        scores |= explained.scores
        if explained.marks.scorer_errors:
            marks.scorer_errors = [*marks.scorer_errors, *explained.marks.scorer_errors]
        if explained.marks.overruled:
            marks.overruled = [*marks.overruled, *explained.marks.overruled]
    if (evidence := definition.evidence) and (side := evidence_side(definition, evidence.name, trials)):
        marks.evidence = [side]
        if status == "failed" and side in CAUSES:
            cause = f"{CAUSES[side]} | {cause}"
    if trials[0].cached:
        marks.cached = True
    durations = [trial.duration_s for trial in trials if trial.duration_s is not None and not trial.replayed]
    usage = [spent for trial in trials for spent in trial.usage]
    has_facts = definition.enrich or any(trial.facts for trial in trials)
    facts = reduce_facts(trials, marks) if has_facts else None
    return CaseRow(
        position=case_run.position,
        id=case_run.item.id,
        status=status,
        cause=cause and valid_text(one_line(cause, 400)),
        duration_s=sum(durations) / len(durations) if durations else None,
        cost_usd=Ledger(usage).cost if usage else 0.0,
        held_out=is_held_out(case_run.item.id, definition.holdout),
        scores=encode(scores),
        marks=encode(vars(marks)) if vars(marks) else None,
        facts=encode(facts) if facts else None,
        metadata=case_run.metadata,
        expected=case_run.expected,
        input=encode(case_run.input),
        trials=encode([trial.to_json() for trial in trials]),
    )


def redacted(rows: list[CaseRow]) -> list[CaseRow]:
    """The rows without keys. One look at the whole batch settles the usual case."""
    if not may_hold_secret("\n".join([cell for row in rows for cell in row if type(cell) is str])):
        return rows
    return [CaseRow._make(map(_redacted_cell, CaseRow._fields, row)) for row in rows]


def _redacted_cell(column: str, cell: Any) -> Any:
    if not isinstance(cell, str) or not may_hold_secret(cell):
        return cell
    if column not in JSON_CASE_COLUMNS:
        return redact(cell)
    value = json.loads(cell)
    if column == "trials":
        for trial in value:
            # So that a rescore can tell whether it has put the right keys back.
            trial.setdefault("output_check", check_of(trial["output"]))
    return encode(redact_all(value))
