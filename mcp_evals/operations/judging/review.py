"""The review queue: deals a run's cases to a person in a random order, and records the answers."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mcp_evals.analysis.correction import FEWEST_LABELS
from mcp_evals.core.case import ABSENT
from mcp_evals.json_models.review import Answered, Dealt, Review
from mcp_evals.operations.comparing.naming import find_run
from mcp_evals.operations.judging.corrected import answers_in, checked_scorers
from mcp_evals.operations.judging.dealing import as_dealt
from mcp_evals.operations.judging.labelling import Labelling, shuffled_place
from mcp_evals.operations.judging.saved_cases import NewCase, file_of_draft, save_case, why_untested
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import cases, draws, feedback, outputs
from mcp_evals.store.database import History
from mcp_evals.store.draws import Draw
from mcp_evals.store.feedback import FeedbackRecord
from mcp_evals.store.outputs import FirstTrial
from mcp_evals.store.records import CaseRecord
from mcp_evals.support.errors import UsageError
from mcp_evals.support.storable import to_stored

_VERDICTS = {"pass": True, "fail": False, "skip": None}


@dataclass
class ReviewAnswer:
    """What a person said of the case that was dealt. With `save_to`, it is also written to that dataset."""

    case: str
    choice: str
    note: str | None = None
    expected: Any = ABSENT
    save_to: Path | None = None
    # The case itself is right, which is then noted in its own dataset file.
    confirms: bool = False


class _Queue:
    def __init__(self, settings: Settings, history: History, run: str, scorer: str) -> None:
        record = find_run(settings, history, run)
        judges_first = sorted(record.scorers, key=lambda name: not record.scorers[name].model)
        self.labelling = labelling = Labelling(history, record, scorer or next(iter(judges_first), None))
        self.judge_passed = {
            case_id: passed
            for case_id, passed in outputs.first_verdicts(history, record.id, labelling.name)
            if passed is not None
        }
        # Each version of a judge gets a sample of its own, since it may have been mended on the last one.
        self._order = sorted(
            self.judge_passed, key=lambda case_id: shuffled_place(labelling.version, case_id)
        )
        drawn = draws.for_judge(history, record.eval, labelling.name, labelling.version)
        answers = answers_in(history, record, drawn)
        self.answers = {case_id: draw for case_id, draw in answers.items() if case_id in self.judge_passed}
        self._in_sample = {one.case_id for one in drawn if one.population == labelling.population}

    def trial(self, case_id: str) -> FirstTrial:
        (found,) = outputs.first_trials(self.labelling.history, self.labelling.run.id, [case_id])
        return found

    def next(self) -> FirstTrial | None:
        return next((self.trial(case_id) for case_id in self._order if case_id not in self.answers), None)

    def shown(self, trial: FirstTrial) -> Dealt:
        run = self.labelling.run
        case = cases.at(self.labelling.history, run.id, trial.position)
        dealt = as_dealt(run, case, run.state.criteria.get(self.labelling.name, ""), [case.trials[0].output])
        if undone := self.undone(trial):
            dealt.note, dealt.correction = undone.reason, undone.expected
        return dealt

    def undone(self, trial: FirstTrial) -> FeedbackRecord | None:
        """What is left of an answer on this case that was taken back: its note and its correction."""
        run, meant = self.labelling.run, (self.labelling.run.id, "person", self.labelling.name)
        given = feedback.on_output(self.labelling.history, run.id, run.eval, trial.case_id, trial.output_hash)
        own = (one for one in reversed(given) if (one.run_id, one.source, one.scorer) == meant)
        return next(
            (one for one in own if one.score is None and not (one.thumbs or one.direction or one.metadata)),
            None,
        )

    def last(self) -> Draw | None:
        """The newest answer that was given on this run."""
        own = [
            one for one in self.answers.values() if one.run_id == self.labelling.run.id and not one.carried
        ]
        return max(own, key=lambda draw: draw.number or 0, default=None)

    def carry_answers_up_to(self, dealt: FirstTrial) -> None:
        """Outputs that were passed over because they have an answer are part of this run's sample too."""
        for case_id in self._order[: self._order.index(dealt.case_id)]:
            if case_id not in self._in_sample:
                earlier = self.answers[case_id]
                self.labelling.add_draw(self.trial(case_id), earlier.passed, earlier.feedback, carried=True)


def review(settings: Settings, run: str, scorer: str = "", save_to: Path | None = None) -> Review:
    """The next case to label, and what the labels so far say. By default, for the run's first judge."""
    with open_history(settings) as history:
        queue = _Queue(settings, history, run, scorer)
        record, name, total = queue.labelling.run, queue.labelling.name, len(queue.judge_passed)
        labelled = sum(draw.passed is not None for draw in queue.answers.values())
        dealt, last, checked = queue.next(), queue.last(), checked_scorers(history, record).get(name)
        return Review(
            run=record.id,
            eval=record.eval,
            scorer=name,
            scorers=list(record.scorers),
            threshold=record.scorers[name].threshold,
            total=total,
            labelled=labelled,
            skipped=len(queue.answers) - labelled,
            labels_needed=max(FEWEST_LABELS - labelled, 0),
            next=queue.shown(dealt) if dealt else None,
            last=_answered(history, record.id, name, queue.trial(last.case_id), last) if last else None,
            judge_pass_rate=sum(queue.judge_passed.values()) / total if total else None,
            check=checked.check if checked else None,
            corrected=checked.corrected if checked else None,
            untested=why_untested(record, save_to, settings.root),
        )


def _answered(history: History, run_id: str, scorer: str, trial: FirstTrial, draw: Draw) -> Answered:
    return Answered(
        id=trial.case_id,
        input=cases.at(history, run_id, trial.position).input,
        passed=draw.passed,
        judge_passed=bool(trial.verdict(scorer)),
        judge_score=trial.scores[scorer].value,
        judge_reason=trial.scores[scorer].reason,
    )


def answer_review(settings: Settings, run: str, scorer: str, answer: ReviewAnswer) -> None:
    """Record pass, fail or skip. Only the case that was dealt can be answered, so the sample stays random."""
    if answer.choice not in _VERDICTS:
        raise UsageError(f"The answer must be pass, fail or skip, not {answer.choice!r}.")
    passed = _VERDICTS[answer.choice]
    with open_history(settings) as history, history.writing():
        queue = _Queue(settings, history, run, scorer)
        labelling, dealt = queue.labelling, queue.next()
        if dealt is None or dealt.case_id != answer.case:
            raise UsageError("That case has been answered already, perhaps in another tab. Reload the page.")
        correction = None if answer.expected is ABSENT else to_stored(answer.expected)
        note = answer.note
        if undone := queue.undone(dealt):
            note, correction = note or undone.reason, undone.expected if correction is None else correction
            feedback.remove(history, undone.number)
        queue.carry_answers_up_to(dealt)
        number = None
        if passed is not None or note or correction is not None:
            score = None if passed is None else float(passed)
            number = labelling.add_feedback(dealt, "person", score, note, correction)
        labelling.add_draw(dealt, passed, number)
        case = cases.at(history, labelling.run.id, dealt.position)
        if answer.confirms:
            answer = replace(answer, save_to=file_of_draft(labelling.run, case, settings.root))
        save_answer(settings, case, answer)


def save_answer(settings: Settings, case: CaseRecord, answer: ReviewAnswer) -> None:
    """Write the case to the answer's dataset file, if it names one and has something to add."""
    if answer.save_to and (answer.note or answer.expected is not ABSENT or answer.confirms):
        new_case = NewCase.from_stored(case)
        new_case.correction, new_case.note = answer.expected, answer.note
        new_case.is_confirmed = answer.confirms
        save_case(answer.save_to, new_case, settings.root)


def undo_review(settings: Settings, run: str, scorer: str) -> None:
    """Take back the last answer, so that its case is dealt again. Its note and correction are kept."""
    with open_history(settings) as history, history.writing():
        if draw := _Queue(settings, history, run, scorer).last():
            draws.remove(history, draw)
            if draw.feedback:
                feedback.remove_score(history, draw.feedback)
