"""Reduces a case's trials to its verdict and to the row that history keeps."""

import json
from collections.abc import Sequence
from typing import Any

from mcp_evals.core.aggregations import DrawOfTrials
from mcp_evals.core.case import ABSENT
from mcp_evals.core.eval import Eval
from mcp_evals.core.redaction import may_hold_secret, redact, redact_all
from mcp_evals.core.score import unit_value
from mcp_evals.core.scorer import Scorer
from mcp_evals.core.storable import encode, to_stored, valid_text
from mcp_evals.core.text import one_line
from mcp_evals.core.usage import Ledger
from mcp_evals.engine.worker import faults
from mcp_evals.engine.worker.trials.trial import Job, Result

# In the order of store.cases.COLUMNS.
Row = tuple[Any, ...]
STATUS, _FIRST_JSON = 2, 6
# The mean of 0.7, 0.7 and 0.7 falls a hair short of 0.7.
_ROUNDING = 1e-9


def make_row(definition: Eval, job: Job, trials: list[Result]) -> Row:
    marks: dict[str, Any] = {}
    scores: dict[str, float] = {}
    status, cause = _judge(definition.scorers, trials, scores, marks)
    if trials[0].get("cached"):
        marks["cached"] = True
    durations = [
        trial["duration_s"] for trial in trials if "duration_s" in trial and not trial.get("replayed")
    ]
    usage = [row for trial in trials if "usage" in trial for row in trial["usage"]]
    facts = _facts(trials, marks) if definition.enrich or any("facts" in trial for trial in trials) else None
    case = job.item.case
    return (
        job.position,
        job.item.id,
        status,
        cause and valid_text(one_line(cause, 400)),
        sum(durations) / len(durations) if durations else None,
        Ledger(usage).cost if usage else 0.0,
        encode(scores),
        encode(marks) if marks else None,
        encode(facts) if facts else None,
        encode(to_stored(case.metadata)) if case.metadata else None,
        None if case.expected is ABSENT else encode(to_stored(case.expected)),
        encode(job.input),
        encode(trials),
    )


def _judge(
    scorers: Sequence[Scorer], trials: list[Result], scores: dict[str, float], marks: dict[str, Any]
) -> tuple[str, str | None]:
    """The status and its cause. Fills in `scores` and `marks`."""
    if skipped := trials[0].get("skipped"):
        if trials[0]["error"]:
            marks["condition_error"] = True
        return "skipped", skipped
    crashes = [trial["error"] for trial in trials if trial["error"]]
    error = failure = None
    if crashes:
        error, marks["task_error"] = _without_colon(crashes[0]), True
    for scorer in scorers:
        entries = [trial["scores"][scorer.name] for trial in trials if not trial["error"]]
        scored = [entry for entry in entries if entry["value"] is not None]
        for entry in scored:
            entry.setdefault("passed", entry["value"] >= scorer.threshold - _ROUNDING)
        if scored or crashes:
            try:
                scores[scorer.name], passed = _reduce(scorer, trials, scored, marks)
                if not passed and not failure and scored:
                    failure = _failure(scorer, scored, named=len(scorers) > 1)
            except Exception as problem:
                if entries and not any(entry["error"] for entry in entries):
                    entries[0]["error"] = f"aggregating the trials: {faults.headline(problem)}"
                elif not entries:
                    scores[scorer.name] = 0.0
        for entry in entries:
            if entry["error"]:
                marks.setdefault("scorer_errors", []).append(scorer.name)
                error = error or f"{scorer.name}: {_without_colon(entry['error'])}"
                break
    if error:
        return "errored", error
    if failure:
        return "failed", failure
    if scores:
        return "passed", None
    reasons = (entry["reason"] for entry in trials[0]["scores"].values() if entry["reason"])
    return "skipped", next(reasons, "no scorer applied: each returned None")


def _reduce(
    scorer: Scorer, trials: list[Result], scored: list[Result], marks: dict[str, Any]
) -> tuple[float, bool]:
    if len(trials) == 1 and scorer.keeps_single_value:
        return (scored[0]["value"], scored[0]["passed"]) if scored else (0.0, False)
    crashed: Result = {"value": 0.0, "passed": False}
    entries = [crashed if trial["error"] else trial["scores"][scorer.name] for trial in trials]
    entries = [entry for entry in entries if entry["value"] is not None]
    value = unit_value(scorer.aggregate([entry["value"] for entry in entries])) or 0.0
    if len({entry["passed"] for entry in entries}) > 1:
        marks["flaky"] = True
    if any(entry["passed"] != (entry["value"] >= scorer.threshold - _ROUNDING) for entry in scored):
        # The scorer overruled its threshold, so its verdicts are aggregated in place of its values.
        share = scorer.aggregate([float(entry["passed"]) for entry in entries])
        return value, share > 0 and share >= scorer.threshold - _ROUNDING
    return value, value >= scorer.threshold - _ROUNDING


def _failure(scorer: Scorer, scored: list[Result], *, named: bool) -> str:
    worst = min(scored, key=lambda entry: (entry["passed"], entry["value"]))
    draw = scorer.aggregate
    if worst["passed"] and isinstance(draw, DrawOfTrials):
        remedy = f"{type(draw).__name__}(threshold={scorer.threshold:g})"
        return f"{scorer.name}: its aggregation needs trials at {draw.threshold:g}. Try {remedy}"
    details = worst.get("metadata")
    reason = (details.get("cause") if isinstance(details, dict) else None) or worst["reason"]
    if not reason:
        return f"{scorer.name}: scored {worst['value']:.3g}, needs {scorer.threshold:g}"
    return str(reason) if not named and str(reason).startswith("expected ") else f"{scorer.name}: {reason}"


def _without_colon(error: str) -> str:
    """In a cause, a colon follows only a scorer's name."""
    kind, colon, rest = error.partition(": ")
    return f"{kind} {rest}" if colon and kind.isidentifier() else error


def _facts(trials: list[Result], marks: dict[str, Any]) -> dict[str, Any]:
    facts = _over_trials([trial.get("facts", {}) for trial in trials])
    for name in dict.fromkeys(name for trial in trials for name in trial.get("enrichers", ())):
        outcomes = [trial["enrichers"][name] for trial in trials if "enrichers" in trial]
        if found := _over_trials([outcome.get("facts", {}) for outcome in outcomes]):
            facts[name] = found
        for key, mark in (("error", "enricher_errors"), ("skipped", "enricher_skips")):
            if any(key in outcome for outcome in outcomes):
                marks.setdefault(mark, []).append(name)
    return facts


def _over_trials(found: list[dict[str, Any]]) -> dict[str, Any]:
    """The mean of a number that varies; otherwise the last value."""
    merged = {name: value for facts in found for name, value in facts.items()}
    for name in merged if len(found) > 1 else ():
        values = [facts[name] for facts in found if name in facts]
        if (
            all(isinstance(value, int | float) and abs(value) < 1e300 for value in values)
            and len(set(values)) > 1
        ):
            merged[name] = sum(values) / len(values)
    return merged


def redacted(rows: list[Row]) -> list[Row]:
    """The rows without keys. One look at the whole batch settles the usual case."""
    if not may_hold_secret("\n".join([cell for row in rows for cell in row if type(cell) is str])):
        return rows
    return [tuple(_redact_cell(column, cell) for column, cell in enumerate(row)) for row in rows]


def _redact_cell(column: int, cell: Any) -> Any:
    if not isinstance(cell, str) or not may_hold_secret(cell):
        return cell
    return encode(redact_all(json.loads(cell))) if column >= _FIRST_JSON else redact(cell)
