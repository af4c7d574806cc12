"""The feedback table."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self

from mcp_evals.core.holdout import is_held_out
from mcp_evals.store.database import History
from mcp_evals.store.traces import SUBJECTS
from mcp_evals.support.record import Record

Source = Literal["person", "model"]
_JSON = ("expected", "metadata", "judged", "prompts")
# What a piece of feedback may say besides its thumb.
_REST = ("reason", "score", "direction", "expected", "metadata")
# A completion stands for its span, and a trace for its first.
_SPAN_MEANT = (
    "SELECT id FROM spans WHERE id = ?1 OR trace_id = ?1 OR completion_id = ?1 "
    "ORDER BY parent_id IS NOT NULL, started_at LIMIT 1"
)


class Judged(Record):
    """What one scorer had said of an output when feedback on it was given."""

    value: float
    threshold: float
    model: str | None
    # Unknown for a traced call, and for feedback from before versions were kept.
    version: str | None = None
    # Set where the scorer's own word is known, since it may overrule the threshold.
    passed: bool | None = None
    # For a traced call, the capability and step that the scorer belongs to.
    place: str | None = None

    @property
    def passes(self) -> bool:
        return self.value >= self.threshold if self.passed is None else self.passed


class FeedbackRecord(Record):
    """A row of the feedback table. The migrations describe each column."""

    number: int = 0
    created_at: str
    source: Source
    run_id: str | None
    subject_id: str
    eval: str | None = None
    output_hash: str | None = None
    held_back: bool = False
    thumbs: str | None = None
    reason: str | None = None
    scorer: str | None = None
    score: float | None = None
    direction: str | None = None
    expected: Any = None
    metadata: Mapping[str, Any] | None = None
    judged: Mapping[str, Judged]
    prompts: Mapping[str, str]

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        record = cls(**stored)
        record.judged = {name: Judged(**judged) for name, judged in stored["judged"].items()}
        return record

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"judged": {name: judged.to_json() for name, judged in self.judged.items()}}


def add(history: History, record: FeedbackRecord) -> FeedbackRecord:
    """Store the record, and return it as it was stored: numbered and without keys."""
    number = history.insert("feedback", record.to_json(), _JSON)
    (row,) = history.records("SELECT * FROM feedback WHERE number = ?", [number], _JSON)
    return FeedbackRecord.from_json(row)


def remove(history: History, number: int) -> None:
    """Take back one piece of feedback."""
    with history.writing() as connection:
        connection.execute("DELETE FROM feedback WHERE number = ?", [number])


def remove_score(history: History, number: int) -> None:
    """Take back a label, and keep the note or the correction that came with it."""
    with history.writing() as connection:
        connection.execute("UPDATE feedback SET score = NULL WHERE number = ?", [number])
        connection.execute(
            "DELETE FROM feedback WHERE number = ? AND reason IS NULL AND expected IS NULL", [number]
        )


def newest_of_each(history: History, given: Iterable[FeedbackRecord]) -> list[FeedbackRecord]:
    """Each source's last word on each output."""

    def output_of(one: FeedbackRecord) -> tuple[str, str | None]:
        if one.run_id:
            return one.subject_id, one.output_hash or one.run_id
        return history.value(_SPAN_MEANT, [one.subject_id]) or one.subject_id, None

    return list({(one.source, output_of(one)): one for one in given}.values())


def _select(history: History, where: str, *parameters: Any) -> list[FeedbackRecord]:
    """A thumb replaces its source's earlier thumbs on that output. All else that was said stays."""
    rows = history.records(f"SELECT * FROM feedback WHERE {where} ORDER BY number", parameters, _JSON)
    found = [FeedbackRecord.from_json(row) for row in rows]
    last = {one.number for one in newest_of_each(history, (one for one in found if one.thumbs))}
    return [
        one if one.number in last else one.replace(thumbs=None)
        for one in found
        if one.number in last or not one.thumbs or any(getattr(one, part) is not None for part in _REST)
    ]


def _not_held_out(history: History, found: list[FeedbackRecord]) -> list[FeedbackRecord]:
    """By the share that each eval holds out now, which it may not have done when the feedback came."""
    sql = "SELECT json_extract(state, '$.holdout') FROM runs WHERE eval = ? ORDER BY number DESC LIMIT 1"
    shares = {name: history.value(sql, [name]) for name in {one.eval for one in found}}
    return [one for one in found if not is_held_out(one.subject_id, shares[one.eval])]


def everything(history: History) -> list[FeedbackRecord]:
    """All feedback but that on held-out cases. Oldest first, as in all the lists here."""
    return _not_held_out(history, _select(history, "1"))


def of_eval(history: History, name: str) -> list[FeedbackRecord]:
    """The feedback on any run of this eval, but for that on held-out cases."""
    return _not_held_out(history, _select(history, "eval = ?", name))


def has_any(history: History, eval: str) -> bool:
    """Whether any case of this eval has feedback."""
    return bool(history.value("SELECT 1 FROM feedback WHERE eval = ?", [eval]))


def on_output(
    history: History, run_id: str, eval: str, case_id: str, output_hash: str
) -> list[FeedbackRecord]:
    """The feedback on a run's case, and on that case in other runs where it had the same output.

    A correction is about the case, so it is found whatever the output, though without its verdict.
    """
    return [
        one if same else one.replace(thumbs=None, score=None, direction=None)
        for one in _select(history, "subject_id = ? AND (run_id = ? OR eval = ?)", case_id, run_id, eval)
        if (same := one.run_id == run_id or one.output_hash == output_hash) or one.expected is not None
    ]


def about_trace(history: History, trace_id: str) -> list[FeedbackRecord]:
    """The feedback on a trace, its spans and their completions."""
    return _select(history, f"subject_id IN ({SUBJECTS}) AND run_id IS NULL", trace_id)
