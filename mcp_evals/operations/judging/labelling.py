"""Records many labels on one judge of a run, as the review queue and a file of labels do."""

from hashlib import blake2b
from typing import Any

from mcp_evals.analysis.agreement import label_passes
from mcp_evals.operations.judging.corrected import population_of
from mcp_evals.operations.judging.feedback import scorer_meant
from mcp_evals.operations.judging.labels import judge_version, judged_in
from mcp_evals.store import draws, feedback
from mcp_evals.store.database import History, timestamp
from mcp_evals.store.draws import Draw
from mcp_evals.store.feedback import FeedbackRecord, Source
from mcp_evals.store.outputs import FirstTrial
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import UsageError

# With fewer labelled cases than this, holding some back would leave nothing to learn from.
_NEVER_HELD_BACK = 10


def shuffled_place(seed: str, case_id: str) -> bytes:
    """Sorting by it gives a random order that is the same each time, and that new cases do not upset."""
    return blake2b(f"{seed} {case_id}".encode(errors="replace"), digest_size=8).digest()


class Labelling:
    """One scorer of one run, as it is being labelled."""

    def __init__(self, history: History, run: RunRecord, scorer: str | None) -> None:
        if not run.scorers:
            raise UsageError(
                f"Run {run.id} has no scorer to check. Review it beside another run, or add a judge."
            )
        if run.status == "running":
            raise UsageError(f"Run {run.id} is still running. Label it when it has ended.")
        self.history, self.run = history, run
        self.name = scorer_meant(scorer, {name: one.model for name, one in run.scorers.items()})
        self.version = judge_version(run.scorers[self.name])
        self.population = population_of(history, run)
        self._held_back: dict[str, bool] | None = None

    def passes(self, score: float) -> bool:
        """Whether the judge would have passed an output with this score."""
        return label_passes(score, self.run.scorers[self.name].threshold)

    def add_feedback(
        self, trial: FirstTrial, source: Source, score: float | None, reason: str | None, expected: Any = None
    ) -> int:
        """Store what the judge should have given, and return the feedback's number."""
        judged = {name: judged_in(trial, name, scorer) for name, scorer in self.run.scorers.items()}
        record = FeedbackRecord(
            created_at=timestamp(),
            source=source,
            run_id=self.run.id,
            subject_id=trial.case_id,
            eval=self.run.eval,
            output_hash=trial.output_hash,
            held_back=source == "person" and score is not None and self._holds_back(trial.case_id),
            scorer=self.name,
            score=score,
            reason=reason,
            expected=expected,
            judged={name: one for name, one in judged.items() if one},
            prompts=self.run.prompts,
        )
        return feedback.add(self.history, record).number

    def add_draw(
        self, trial: FirstTrial, passed: bool | None, feedback_number: int | None, *, carried: bool = False
    ) -> None:
        """Note that the case is part of a random sample of this run's, and what the person said."""
        draw = Draw(
            eval=self.run.eval,
            scorer=self.name,
            version=self.version,
            population=self.population,
            run_id=self.run.id,
            case_id=trial.case_id,
            output_hash=trial.output_hash,
            passed=passed,
            feedback=feedback_number,
            carried=carried,
        )
        draws.add(self.history, draw)

    def _holds_back(self, case_id: str) -> bool:
        """Half of the cases after the first few. A case that has been on one side stays there."""
        if self._held_back is None:
            earlier = [one for one in feedback.of_eval(self.history, self.run.eval) if one.source == "person"]
            self._held_back = {one.subject_id: bool(one.held_back) for one in reversed(earlier)}
        by_chance = shuffled_place("held back", case_id)[0] % 2 == 1
        return self._held_back.setdefault(case_id, by_chance and len(self._held_back) >= _NEVER_HELD_BACK)
