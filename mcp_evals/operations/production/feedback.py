"""Records feedback on a traced call or on a case."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from mcp_evals.core import limits
from mcp_evals.core.case import ABSENT
from mcp_evals.core.errors import NotFoundError, UsageError
from mcp_evals.core.settings import Settings
from mcp_evals.core.storable import to_stored
from mcp_evals.core.text import listing
from mcp_evals.json_models.feedback import Feedback
from mcp_evals.operations.workspace import open_history
from mcp_evals.store import cases, runs, traces
from mcp_evals.store import feedback as stored
from mcp_evals.store.database import History, timestamp

_CHOICES = {
    "source": ("person", "model"),
    "thumbs": (None, "up", "down"),
    "direction": (None, "too_high", "too_low"),
}


@dataclass
class Opinion:
    source: str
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
    """From a command's, a tool's or a form's fields. A JSON list or object in `expected` is read as one."""
    expected = given.get("expected") or ABSENT
    with suppress(ValueError, RecursionError):
        expected = (
            json.loads(expected)
            if isinstance(expected, str) and expected.lstrip().startswith(("{", "["))
            else expected
        )
    metadata = {key: value for key, _, value in (pair.partition("=") for pair in given.get("metadata") or ())}
    texts = {name: given.get(name) or None for name in ("thumbs", "reason", "scorer", "direction")}
    return Opinion(given["source"], expected=expected, metadata=metadata, score=given.get("score"), **texts)


def give_feedback(
    settings: Settings,
    opinion: Opinion,
    *,
    completion: str = "",
    run: str = "",
    case: str = "",
    may_be_open: bool = False,
) -> Feedback:
    """With `may_be_open`, a completion that has not reached the history yet is taken on trust."""
    opinion.check()
    if bool(completion) == bool(case):
        raise UsageError(
            "Name what the feedback is about: a completion, span or trace, or else a run and a case."
        )
    with open_history(settings, create=may_be_open) as history:
        about = (
            _about_case(history, run or "latest", case)
            if case
            else _about_call(history, completion, may_be_open)
        )
        if opinion.scorer or opinion.direction or opinion.score is not None:
            opinion.scorer = _scorer_meant(opinion.scorer, about["judged"])
        expected = None if opinion.expected is ABSENT else to_stored(opinion.expected)
        record = (
            vars(opinion)
            | about
            | {
                "created_at": timestamp(),
                "expected": expected,
                "metadata": to_stored(opinion.metadata) or None,
            }
        )
        number = stored.add(history, record)
        return Feedback.model_validate(stored.get(history, number))


def _about_case(history: History, run: str, case: str) -> dict[str, Any]:
    record = runs.resolve(history, run)
    row = cases.resolve(history, record.id, case)
    # The 0 that stands for a task's error is no judge's verdict.
    scores = {} if row.marks.task_error else row.scores
    judged = {
        name: {
            "value": value,
            "threshold": record.scorers[name].threshold,
            "model": record.scorers[name].model,
        }
        for name, value in scores.items()
    }
    return {"run_id": record.id, "subject_id": row.id, "judged": judged, "prompts": record.prompts}


def _about_call(history: History, name: str, may_be_open: bool) -> dict[str, Any]:
    try:
        trace, name = traces.resolve(history, name)
    except NotFoundError:
        if not may_be_open:
            raise
        trace = name
    judged = {
        s["scorer"]: {key: s[key] for key in ("value", "threshold", "model")}
        for s in traces.scores_of(history, trace)
        if s["value"] is not None
    }
    return {
        "run_id": None,
        "subject_id": name,
        "judged": judged,
        "prompts": traces.prompts_behind(history, name),
    }


def _scorer_meant(name: str | None, judged: Mapping[str, Any]) -> str:
    candidates = (
        [name] if name else [scorer for scorer, verdict in judged.items() if verdict["model"]] or list(judged)
    )
    if len(candidates) != 1 or candidates[0] not in judged:
        raise UsageError(
            f"Name the scorer that this is about, among those that gave a score here: {listing(judged)}."
        )
    return candidates[0]
