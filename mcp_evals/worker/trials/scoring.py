"""The steps of a trial that follow its task: scorers and enrichers."""

from collections.abc import Collection, Generator, Mapping
from pathlib import Path
from typing import Any, Protocol, TypeVar

from mcp_evals.core.calling import TRACE, ByName
from mcp_evals.core.context import RunContext
from mcp_evals.core.enricher import Enricher
from mcp_evals.core.score import as_score
from mcp_evals.core.scorer import Scorer
from mcp_evals.store.records import EnricherRecord, ScoreRecord, TrialRecord
from mcp_evals.support import limits
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.storable import to_stored
from mcp_evals.support.text import shorten, show
from mcp_evals.worker import faults
from mcp_evals.worker.trials.calls import NextCall

Failable = TypeVar("Failable", TrialRecord, ScoreRecord, EnricherRecord)


class ScoredTrial(Protocol):
    run: RunContext
    result: TrialRecord

    def task_trace(self) -> Any: ...


def with_error(record: Failable, error: BaseException, root: Path) -> Failable:
    record.error = faults.describe(error, root)
    if traceback := faults.user_traceback(error, root):
        record.traceback = traceback
    return record


def no_score(reason: str | None = None, error: str | None = None) -> ScoreRecord:
    return ScoreRecord(value=None, reason=reason, error=error)


class Scoring:
    def __init__(self, arguments: dict[str, Any], fixtures: Collection[str], trial: ScoredTrial) -> None:
        self._arguments = arguments
        self._fixtures = fixtures
        self._trial = trial

    def _lacks_expected(self, call: ByName) -> bool:
        return "expected" not in self._arguments and "expected" in call.required

    def _call(self, call: ByName, never_blocks: bool = False) -> NextCall:
        arguments = self._arguments
        # Without a task there is no trace to speak of, so `lambda trace: ...` means the input.
        if TRACE in call.names and not (call.sole == TRACE and self._trial.result.echoed):
            arguments = arguments | {TRACE: self._trial.task_trace()}
        uses_fixture = bool(self._fixtures) and any(name in self._fixtures for name in call.names)
        return NextCall(call, arguments, never_blocks, uses_fixture)

    def holds(self, condition: ByName) -> Generator[NextCall, Any, bool]:
        return not self._lacks_expected(condition) and bool((yield self._call(condition)))

    def score(self, scorer: Scorer) -> Generator[NextCall, Any, ScoreRecord]:
        if self._lacks_expected(scorer.call):
            return no_score(reason="the case has no expected")
        try:
            if scorer.when and not (yield from self.holds(scorer.when)):
                return no_score(reason="its condition is false")
            answer = as_score((yield self._call(scorer.call, scorer.quick)))
        except GeneratorExit:
            raise
        except BaseException as error:
            score = with_error(no_score(), error, self._trial.run.settings.root)
            if isinstance(error, ScorerError) and error.metadata:
                score.metadata = to_stored(error.metadata)
            return score
        reason = answer.reason and shorten(answer.reason, limits.REASON_CHARACTERS)
        score = ScoreRecord(value=answer.value, reason=reason, error=None)
        if answer.passed is not None:
            score.passed = answer.passed
        if answer.metadata:
            score.metadata = to_stored(answer.metadata)
        return score

    def enrich(self, enricher: Enricher) -> Generator[NextCall, Any, EnricherRecord]:
        try:
            if self._lacks_expected(enricher.call) or (
                enricher.when and not (yield from self.holds(enricher.when))
            ):
                return EnricherRecord(skipped=True)
            found = yield self._call(enricher.call)
            if found is None:
                return EnricherRecord(skipped=True)
            facts = to_stored(found) if isinstance(found, Mapping) else None
            if not isinstance(facts, dict) or any(isinstance(value, dict) for value in facts.values()):
                raise ScorerError(
                    f'returned {show(found)}, but an enricher returns a flat dict such as {{"words": 12}}.'
                )
        except GeneratorExit:
            raise
        except BaseException as error:
            return with_error(EnricherRecord(), error, self._trial.run.settings.root)
        return EnricherRecord(facts=facts)
