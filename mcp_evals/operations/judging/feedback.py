"""Records feedback on a traced call or on a case."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcp_evals.core.case import ABSENT
from mcp_evals.json_models.feedback import Feedback
from mcp_evals.operations.comparing.naming import find_run
from mcp_evals.operations.judging.labels import judge_version
from mcp_evals.operations.judging.saved_cases import NewCase, save_case, why_untested
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import cases, traces
from mcp_evals.store import feedback as stored
from mcp_evals.store.database import History, timestamp
from mcp_evals.store.feedback import FeedbackRecord, Judged, Source
from mcp_evals.store.outputs import output_hash
from mcp_evals.store.records import CaseRecord, RunRecord
from mcp_evals.support import limits
from mcp_evals.support.errors import NotFoundError, UsageError
from mcp_evals.support.json_text import parsed_or
from mcp_evals.support.storable import to_stored
from mcp_evals.support.text import listing

_CHOICES = {
    "source": ("person", "model"),
    "thumbs": (None, "up", "down"),
    "direction": (None, "too_high", "too_low"),
}


@dataclass
class Opinion:
    """What someone says of an output, or of a judge's score for it."""

    source: Source
    thumbs: str | None = None
    reason: str | None = None
    expected: Any = ABSENT
    metadata: Mapping[str, Any] | None = None
    scorer: str | None = None
    score: float | None = None
    direction: str | None = None

    @property
    def empty(self) -> bool:
        return (
            not (self.thumbs or self.reason or self.direction or self.metadata)
            and self.score is None
            and self.expected is ABSENT
        )

    def check(self) -> None:
        """Raise unless it says something, in words that are known."""
        self.direction = self.direction and self.direction.replace("-", "_").replace(" ", "_")
        for name, valid in _CHOICES.items():
            if getattr(self, name) not in valid:
                raise UsageError(
                    f"{name} must be {' or '.join(filter(None, valid))}, not {getattr(self, name)!r}."
                )
        if self.score is not None:
            limits.check_fraction("score", self.score)
        if self.score is not None and self.direction:
            raise UsageError("Give the score that the judge should have given, or a direction, not both.")
        if self.empty:
            raise UsageError(
                "The feedback is empty. Give thumbs, a reason, the expected output, or a judge's right score."
            )


def opinion_from_text(given: Mapping[str, Any]) -> Opinion:
    """From a command's, a tool's or a form's fields."""
    metadata = {key: value for key, _, value in (pair.partition("=") for pair in given.get("metadata") or ())}
    texts = {name: given.get(name) or None for name in ("thumbs", "reason", "scorer", "direction")}
    expected = expected_from_text(given.get("expected"))
    return Opinion(given["source"], expected=expected, metadata=metadata, score=given.get("score"), **texts)


def expected_from_text(text: str | None) -> Any:
    """A JSON list or object is read as one. No text is no expectation."""
    if text and text.lstrip().startswith(("{", "[")):
        return parsed_or(text, text)
    return text or ABSENT


def give_feedback(
    settings: Settings,
    opinion: Opinion,
    *,
    completion: str = "",
    run: str = "",
    case: str = "",
    save_to: Path | None = None,
    may_be_open: bool = False,
) -> Feedback:
    """Record an opinion of a traced call or of a run's case.

    With `save_to`, its input is also written to that dataset file, with the correction and the reason.
    With `may_be_open`, a completion that has not reached the history yet is taken on trust.
    """
    opinion.check()
    if bool(completion) == bool(case):
        raise UsageError(
            "Name what the feedback is about: a completion, span or trace, or else a run and a case."
        )
    untested = None
    with open_history(settings, create=may_be_open) as history:
        if case:
            record = find_run(settings, history, run or "latest")
            row = cases.resolve(history, record.id, case)
            given = about_case(record, row, opinion.source)
            if save_to or opinion.expected is not ABSENT:
                untested = why_untested(record, save_to, settings.root)
            new_case = NewCase.from_stored(row)
        else:
            given = _about_call(history, completion, opinion.source, may_be_open)
            new_case = NewCase(_input_of_call(history, given.subject_id) if save_to else ABSENT)
        if opinion.scorer or opinion.direction or opinion.score is not None:
            given.scorer = scorer_meant(
                opinion.scorer, {name: one.model for name, one in given.judged.items()}
            )
        given.thumbs, given.reason = opinion.thumbs, opinion.reason
        given.score, given.direction = opinion.score, opinion.direction
        given.metadata = to_stored(opinion.metadata) or None
        if opinion.expected is not ABSENT:
            given.expected = new_case.correction = to_stored(opinion.expected)
        new_case.note = opinion.reason
        # First, so that a file which cannot take the case leaves nothing half done.
        saved = save_case(save_to, new_case, settings.root) if save_to else None
        return as_feedback(stored.add(history, given)).model_copy(
            update={"saved": saved, "untested": untested}
        )


def as_feedback(record: FeedbackRecord) -> Feedback:
    """The record in its JSON shape."""
    return Feedback.model_validate(record, from_attributes=True)


def feedback_on_case(history: History, run: RunRecord, case: CaseRecord) -> list[Feedback]:
    """What was said of the case's output, in this run or in any other that gave the same."""
    same_output = output_hash(case.input, case.trials[0].output)
    return [as_feedback(one) for one in stored.on_output(history, run.id, run.eval, case.id, same_output)]


def about_case(run: RunRecord, case: CaseRecord, source: Source) -> FeedbackRecord:
    """Feedback on the case that says nothing yet."""
    # The 0 that stands for a task's error is no judge's verdict.
    scores = {} if case.marks.task_error else case.scores
    first, judged = case.trials[0], {}
    for name, value in scores.items():
        scorer = run.scorers[name]
        judged[name] = Judged(
            value=value,
            threshold=scorer.threshold,
            model=scorer.model,
            version=judge_version(scorer),
            passed=first.scores[name].passed if len(case.trials) == 1 else None,
        )
    return FeedbackRecord(
        created_at=timestamp(),
        source=source,
        run_id=run.id,
        subject_id=case.id,
        eval=run.eval,
        output_hash=None if first.error or first.skipped else output_hash(case.input, first.output),
        judged=judged,
        prompts=run.prompts,
    )


def _about_call(history: History, name: str, source: Source, may_be_open: bool) -> FeedbackRecord:
    try:
        trace, name = traces.resolve(history, name)
    except NotFoundError:
        if not may_be_open:
            raise
        trace = name
    judged = {
        score["title"]: Judged(
            value=score["value"], threshold=score["threshold"], model=score["model"], place=score["place"]
        )
        for score in traces.scores_of(history, trace)
        if score["value"] is not None
    }
    return FeedbackRecord(
        created_at=timestamp(),
        source=source,
        run_id=None,
        subject_id=name,
        judged=judged,
        prompts=traces.prompts_behind(history, name),
    )


def _input_of_call(history: History, subject_id: str) -> Any:
    """The input of that span or completion; for a whole trace, of its first span."""
    spans = traces.spans_of(history, traces.resolve(history, subject_id)[0])
    named = next((span for span in spans if subject_id in (span["id"], span["completion_id"])), spans[0])
    return named.get("input", ABSENT)


def scorer_meant(name: str | None, models: Mapping[str, str | None]) -> str:
    """The named scorer, or else the only judge, or else the only scorer. `models` has each scorer's model."""
    judges = [scorer for scorer, model in models.items() if model]
    candidates = [name] if name else judges or list(models)
    if len(candidates) != 1 or candidates[0] not in models:
        raise UsageError(
            f"Name the scorer that this is about, among those that gave a score here: {listing(models)}."
        )
    return candidates[0]
