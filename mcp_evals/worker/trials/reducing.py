"""The rules that reduce a case's trials to its scores and its status."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mcp_evals.core.aggregations import DrawOfTrials
from mcp_evals.core.score import unit_value
from mcp_evals.core.scorer import Scorer
from mcp_evals.store.records import CaseMarks, CaseStatus, ScoreRecord, TrialRecord
from mcp_evals.worker import faults

# The mean of 0.7, 0.7 and 0.7 falls a hair short of 0.7.
_ROUNDING = 1e-9
# Where several scorers fail or error. Grouping and reports split the cause here.
_BETWEEN_CAUSES = " | "


class CaseVerdict(NamedTuple):
    status: CaseStatus
    # Why it did not pass.
    cause: str | None
    scores: dict[str, float]
    marks: CaseMarks


def reduce_trials(scorers: Sequence[Scorer], trials: Sequence[TrialRecord]) -> CaseVerdict:
    """It also notes on each trial's score whether it passed."""
    scores: dict[str, float] = {}
    marks = CaseMarks()
    if trials[0].skipped:
        if trials[0].error:
            marks.condition_error = True
        if trials[0].stale:
            marks.stale = True
        return CaseVerdict("skipped", trials[0].skipped, scores, marks)
    crashes = [trial.error for trial in trials if trial.error and not trial.harness_error]
    harness_errors = [trial.error for trial in trials if trial.error and trial.harness_error]
    errors = []
    failures = []
    if crashes:
        errors, marks.task_error = [_without_colon(crashes[0])], True
    if any(trial.outage for trial in trials):
        marks.outage = True
    if harness_errors:
        errors, marks.harness_error = errors or [harness_errors[0].replace(": ", ", with ", 1)], True
        marks.scorer_errors = [scorer.name for scorer in scorers]
        # One whose teardown failed has its scores. The others say nothing about the task.
        trials = [trial for trial in trials if trial.scores or not trial.harness_error]
    for scorer in scorers:
        entries = [trial.scores[scorer.name] for trial in trials if trial.scores]
        if not entries:
            if crashes:
                scores[scorer.name] = 0.0
            continue
        scored = [entry for entry in entries if entry.value is not None]
        if scored or crashes:
            try:
                scores[scorer.name], passed = _reduce(scorer, trials, scored, marks)
            except Exception as problem:
                if not any(entry.error for entry in entries):
                    entries[0].error = f"aggregating the trials: {faults.headline(problem)}"
            else:
                if passed != _reaches(scorer, scores[scorer.name]):
                    marks.overruled = [*marks.overruled, scorer.name]
                if scored and not passed:
                    failures.append(_failure(scorer, scored, named=len(scorers) > 1))
        for entry in entries:
            if entry.error and not harness_errors:
                marks.scorer_errors = [*marks.scorer_errors, scorer.name]
                if not crashes:
                    errors.append(f"{scorer.name}: {_without_colon(entry.error)}")
                break
    if errors:
        return CaseVerdict("errored", _BETWEEN_CAUSES.join(errors), scores, marks)
    if failures:
        return CaseVerdict("failed", _BETWEEN_CAUSES.join(failures), scores, marks)
    if scores:
        if marks.flaky:
            marks.failed_trials = sum(
                any(trial.scores[scorer.name].passed is False for scorer in scorers) for trial in trials
            )
        return CaseVerdict("passed", None, scores, marks)
    if not scorers:
        return CaseVerdict(
            "skipped", "the eval has no scorers, so its outputs are only collected", scores, marks
        )
    reasons = filter(None, (trials[0].scores[scorer.name].reason for scorer in scorers))
    return CaseVerdict("skipped", next(reasons, "no scorer applied: each returned None"), scores, marks)


def _reaches(scorer: Scorer, value: float | None) -> bool:
    return value is not None and value >= scorer.threshold - _ROUNDING


def _reduce(
    scorer: Scorer, trials: Sequence[TrialRecord], scored: list[ScoreRecord], marks: CaseMarks
) -> tuple[float, bool]:
    """The case's value for one scorer, and whether that passes."""
    for entry in scored:
        if entry.passed is None:
            entry.passed = _reaches(scorer, entry.value)
    if len(trials) == 1 and scorer.keeps_single_value:
        return scored[0].value or 0.0, bool(scored[0].passed)
    crashed = ScoreRecord(value=0.0, reason=None, error=None, passed=False)
    entries = [trial.scores.get(scorer.name, crashed) for trial in trials]
    counted = [entry for entry in entries if entry.value is not None]
    value = unit_value(scorer.aggregate([entry.value or 0.0 for entry in counted])) or 0.0
    if len({entry.passed for entry in counted}) > 1:
        marks.flaky = True
    if any(entry.passed != _reaches(scorer, entry.value) for entry in scored):
        # The scorer overruled its threshold, so its verdicts are aggregated in place of its values.
        share = scorer.aggregate([float(bool(entry.passed)) for entry in counted])
        return value, share > 0 and _reaches(scorer, share)
    return value, _reaches(scorer, value)


def _failure(scorer: Scorer, scored: list[ScoreRecord], *, named: bool) -> str:
    worst = min(scored, key=lambda entry: (bool(entry.passed), entry.value or 0.0))
    draw = scorer.aggregate
    if worst.passed and isinstance(draw, DrawOfTrials):
        remedy = f"{type(draw).__name__}(threshold={scorer.threshold:g})"
        return f"{scorer.name}: its aggregation needs trials at {draw.threshold:g}. Try {remedy}"
    cause = worst.metadata.get("cause") if isinstance(worst.metadata, dict) else None
    reason = str(cause or worst.reason or "")
    if not reason:
        return f"{scorer.name}: scored {worst.value:.3g}, needs {scorer.threshold:g}"
    return reason if not named and reason.startswith("expected ") else f"{scorer.name}: {reason}"


def _without_colon(error: str) -> str:
    """In a cause, a colon follows only a scorer's name."""
    kind, colon, rest = error.partition(": ")
    return f"{kind} {rest}" if colon and kind.isidentifier() else error


def reduce_facts(trials: Sequence[TrialRecord], marks: CaseMarks) -> dict[str, Any]:
    """The case's facts, with each enricher's under its name. Enrichers that did not answer are marked."""
    facts = _over_trials([trial.facts for trial in trials])
    for name in dict.fromkeys(name for trial in trials for name in trial.enrichers):
        outcomes = [trial.enrichers[name] for trial in trials if trial.enrichers]
        if found := _over_trials([outcome.facts for outcome in outcomes]):
            facts[name] = found
        if any(outcome.error for outcome in outcomes):
            marks.enricher_errors = [*marks.enricher_errors, name]
        if any(outcome.skipped for outcome in outcomes):
            marks.enricher_skips = [*marks.enricher_skips, name]
    return facts


def _over_trials(found: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The mean of a number that varies; otherwise the last value."""
    merged = {name: value for facts in found for name, value in facts.items()}
    if len(found) == 1:
        return merged
    for name in merged:
        values = [facts[name] for facts in found if name in facts]
        numeric = all(isinstance(value, int | float) and abs(value) < 1e300 for value in values)
        if numeric and len(set(values)) > 1:
            merged[name] = sum(values) / len(values)
    return merged
