"""The review queue for two runs: a person chooses between each case's outputs, not knowing whose is whose."""

from pathlib import Path

from mcp_evals.core.case import ABSENT
from mcp_evals.json_models.review import Dealt, PairReview
from mcp_evals.operations.judging.dealing import as_dealt
from mcp_evals.operations.judging.feedback import about_case
from mcp_evals.operations.judging.labelling import shuffled_place
from mcp_evals.operations.judging.pairs import Compared, OutputPair, label_key, paired_runs, peoples_tally
from mcp_evals.operations.judging.review import ReviewAnswer, save_answer
from mcp_evals.operations.judging.saved_cases import why_untested
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import cases, feedback, preferences
from mcp_evals.store.database import History, timestamp
from mcp_evals.store.preferences import PairLabel
from mcp_evals.support.errors import UsageError
from mcp_evals.support.redaction import redact
from mcp_evals.support.storable import to_stored

_CHOICES = ("left", "right", "tie", "skip")


class PairQueue:
    """The pairs of two runs whose outputs differ, to be compared on one criterion.

    With none given, it is that of the newest judging of these runs, unless choices were begun without one.
    """

    def __init__(self, settings: Settings, baseline: str, candidate: str, criterion: str) -> None:
        self._settings, self._criterion = settings, redact(criterion.strip())
        with open_history(settings) as history:
            self._runs = both = paired_runs(settings, history, baseline, candidate)
            self._pairs = [pair for pair in both.pairs if not pair.plain_outcome]
            if not (self._criterion or self._labels(history)):
                judged = preferences.search(history, baseline=both.baseline.id, candidate=both.candidate.id)
                self._criterion = judged[0].criterion if judged else ""

    def review(self, save_to: Path | None = None) -> PairReview:
        """The next pair, and people's choices so far."""
        old, new = self._runs.baseline, self._runs.candidate
        compared = [
            Compared(one.key, one.candidate.output_hash, one.plain_outcome) for one in self._runs.pairs
        ]
        with open_history(self._settings) as history:
            labels = self._labels(history)
            dealt, skipped = self._next(labels), sum(label.choice == "skip" for label in labels)
            return PairReview(
                eval=self._runs.candidate.eval,
                baseline=self._runs.baseline.id,
                candidate=self._runs.candidate.id,
                criterion=self._criterion,
                total=len(self._pairs),
                labelled=len(labels) - skipped,
                skipped=skipped,
                next=self._dealt(history, dealt) if dealt else None,
                people=peoples_tally(history, old, new, labels, compared),
                untested=why_untested(new, save_to, self._settings.root),
            )

    def answer(self, answer: ReviewAnswer) -> None:
        """Record left, right, tie or skip for the pair that was dealt."""
        if answer.choice not in _CHOICES:
            raise UsageError(f"The answer must be left, right, tie or skip, not {answer.choice!r}.")
        with open_history(self._settings) as history, history.writing():
            dealt = self._next(self._labels(history))
            if dealt is None or dealt.case_id != answer.case:
                raise UsageError(
                    "That pair has been answered already, perhaps in another tab. Reload the page."
                )
            left, right = _left_and_right(dealt)
            label = PairLabel(
                created_at=timestamp(),
                eval=self._runs.candidate.eval,
                criterion=self._criterion,
                case_id=dealt.case_id,
                left_hash=left,
                right_hash=right,
                choice=answer.choice,
                note=answer.note or self._undone_note(history, dealt),
            )
            preferences.add_label(history, label)
            case = cases.at(history, self._runs.candidate.id, dealt.candidate.position)
            if answer.expected is not ABSENT:
                given = about_case(self._runs.candidate, case, "person")
                feedback.add(history, given.replace(expected=to_stored(answer.expected)))
            save_answer(self._settings, case, answer)

    def undo(self) -> None:
        """Take back the last answer, so that its pair is dealt again. Its note and correction are kept."""
        with open_history(self._settings) as history:
            if labels := self._labels(history):
                preferences.undo_label(history, labels[-1])

    def _labels(self, history: History) -> list[PairLabel]:
        keys = {pair.key for pair in self._pairs}
        given = preferences.labels(history, self._runs.candidate.eval, self._criterion)
        return [label for label in given if label_key(label) in keys]

    def _undone_note(self, history: History, pair: OutputPair) -> str | None:
        undone = preferences.labels(history, self._runs.candidate.eval, self._criterion, undone=True)
        return next((label.note for label in reversed(undone) if label_key(label) == pair.key), None)

    def _next(self, labels: list[PairLabel]) -> OutputPair | None:
        answered = {label_key(label) for label in labels}
        return next((pair for pair in self._pairs if pair.key not in answered), None)

    def _dealt(self, history: History, pair: OutputPair) -> Dealt:
        old = cases.at(history, self._runs.baseline.id, pair.baseline.position)
        new = cases.at(history, self._runs.candidate.id, pair.candidate.position)
        by_hash = {
            pair.baseline.output_hash: old.trials[0].output,
            pair.candidate.output_hash: new.trials[0].output,
        }
        outputs = [by_hash[side] for side in _left_and_right(pair)]
        dealt = as_dealt(self._runs.candidate, new, self._criterion, outputs)
        dealt.note = self._undone_note(history, pair)
        return dealt


def _left_and_right(pair: OutputPair) -> list[str]:
    """The outputs' hashes, in an order that says nothing of their runs."""
    hashes = (pair.baseline.output_hash, pair.candidate.output_hash)
    return sorted(hashes, key=lambda output: shuffled_place(output, pair.case_id))
