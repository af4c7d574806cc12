"""One trial of one case, as a series of calls into user code.

The series is a generator, so that threads and event loops share it, and so that it can go on in another
lane when a call never returns.
"""

import time
from collections.abc import Callable, Generator, Mapping
from typing import Any, NamedTuple, TypeVar

from mcp_evals.core import limits
from mcp_evals.core.calling import ByName, Task
from mcp_evals.core.case import ABSENT
from mcp_evals.core.context import RunContext, TrialContext
from mcp_evals.core.enricher import Enricher
from mcp_evals.core.errors import ScorerError
from mcp_evals.core.eval import Eval
from mcp_evals.core.score import as_score
from mcp_evals.core.scorer import Scorer
from mcp_evals.core.storable import own_copy, to_stored
from mcp_evals.core.text import shorten, show
from mcp_evals.engine.in_flight import Step
from mcp_evals.engine.spool import Item
from mcp_evals.engine.worker import faults
from mcp_evals.engine.worker.process.capture import captured_text
from mcp_evals.engine.worker.trials import stored_outputs
from mcp_evals.store.records import EnricherRecord, ScoreRecord, TrialRecord


class NextCall(NamedTuple):
    """What a lane must call. It sends the answer back into the series, or throws the exception."""

    function: ByName | Task
    never_blocks: bool = False


Steps = Generator[NextCall, Any, None]
Failable = TypeVar("Failable", TrialRecord, ScoreRecord, EnricherRecord)

_CONDITION, _TASK = 0, 1


class CaseRun:
    """A case on its way through its trials."""

    __slots__ = ("cache_key", "dropped", "input", "item", "position", "results", "trials")

    def __init__(self, position: int, item: Item, trials: int) -> None:
        self.position = position
        self.item = item
        self.trials = len(item.stored_trials) if item.stored_trials else trials
        # Taken now, before user code can change it.
        self.input = to_stored(item.case.input)
        self.results: dict[int, TrialRecord] = {}
        self.dropped = False
        self.cache_key: str | None = None


class Trial(TrialContext):
    step = _CONDITION
    # Thrown into the steps when they are next advanced.
    pending: BaseException | None = None

    def __init__(
        self,
        run: RunContext,
        definition: Eval,
        case_run: CaseRun,
        number: int,
        admitted: Callable[[CaseRun], None],
    ) -> None:
        super().__init__(run, case_run.item.id, number)
        self.case_run = case_run
        case = case_run.item.case
        self.arguments = {"input": case.input, "metadata": case.metadata, "case": case, "trial": number}
        if case.expected is not ABSENT:
            self.arguments["expected"] = case.expected
        self.result = TrialRecord(output=None, error=None, scores={})
        self.steps = self._steps(definition, admitted)

    @property
    def current_step(self) -> Step:
        return Step(self.case_run.position, self.number, self.step)

    def _steps(self, definition: Eval, admitted: Callable[[CaseRun], None]) -> Steps:
        if self.number == 0:
            yield from self._admit(definition)
            if self.result.skipped:
                self.case_run.trials = 1
                return
            admitted(self.case_run)
        self.step = _TASK
        if stored := self.case_run.item.stored_trials:
            self._reuse(stored[self.number], definition)
        else:
            yield from self._perform(definition.task)
        if "output" in self.arguments:
            self.role = "judge"
            output = self.arguments["output"]
            # So that a scorer may sort or pop without changing what the next one sees.
            copies = definition.task and len(definition.scorers) > 1 and _can_be_copied(output)
            for scorer in definition.scorers:
                self.step += 1
                if copies:
                    self.arguments["output"] = output.copy()
                self.result.scores[scorer.name] = yield from self._score(scorer)
            for enricher in definition.enrich:
                self.step += 1
                outcome = yield from self._enrich(enricher)
                self.result.enrichers = {**self.result.enrichers, enricher.name: outcome}

    def _admit(self, definition: Eval) -> Steps:
        if self.case_run.item.case.unfilled:
            self.result.skipped = "still to be filled in (TODO)"
        elif definition.task and definition.task.unfilled:
            self.result.skipped = "the task is still to be filled in (TODO)"
        elif definition.when:
            try:
                if not (yield from self._holds(definition.when)):
                    self.result.skipped = "the eval's condition is false"
            except GeneratorExit:
                raise
            except BaseException as error:
                self._with_error(self.result, error)
                self.result.skipped = f"the eval's condition raised {self.result.error}"

    def _holds(self, condition: ByName) -> Generator[NextCall, Any, bool]:
        if "expected" in condition.required and "expected" not in self.arguments:
            return False
        return bool((yield NextCall(condition)))

    def _perform(self, task: Task | None) -> Steps:
        arguments, result = self.arguments, self.result
        given = arguments["input"]
        if task is None:
            arguments["output"], result.output, result.echoed = given, self.case_run.input, True
            return
        arguments["input"], arguments["index"] = own_copy(given), self.case_run.position
        try:
            output = yield NextCall(task)
        except GeneratorExit:
            raise
        except BaseException as error:
            self._with_error(result, error)
            return
        finally:
            result.duration_s = round(self.elapsed(), 6)
            arguments["input"] = given
        arguments["output"], result.output = output, to_stored(output)
        if type(output) is not str and (kind := stored_outputs.type_name(output)):
            result.output_type = kind
        if self.usage and any(usage.cached_calls for usage in self.usage.entries()):
            result.replayed = True
        if self.facts:
            result.task_facts = list(self.facts)

    def _reuse(self, stored: TrialRecord, definition: Eval) -> None:
        self.result = stored_outputs.task_part(stored)
        self.facts = {name: stored.facts[name] for name in stored.task_facts}
        if stored.error or stored.skipped:
            return
        try:
            self.arguments["output"] = (
                self.arguments["input"] if stored.echoed else stored_outputs.restore(stored)
            )
        except ScorerError as error:
            self.result.scores = {scorer.name: _no_score(error=str(error)) for scorer in definition.scorers}

    def _score(self, scorer: Scorer) -> Generator[NextCall, Any, ScoreRecord]:
        if "expected" not in self.arguments and "expected" in scorer.call.required:
            return _no_score(reason="the case has no expected")
        if self.case_run.cache_key and scorer.quick and self.arguments["output"] is self.arguments["input"]:
            return _no_score(
                error="It needs text, not a Transcript. Add task=lambda t: t.final_text, or task=str."
            )
        try:
            if scorer.when and not (yield from self._holds(scorer.when)):
                return _no_score(reason="its condition is false")
            answer = as_score((yield NextCall(scorer.call, scorer.quick)))
        except GeneratorExit:
            raise
        except BaseException as error:
            score = self._with_error(_no_score(), error)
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

    def _enrich(self, enricher: Enricher) -> Generator[NextCall, Any, EnricherRecord]:
        try:
            lacking = "expected" not in self.arguments and "expected" in enricher.call.required
            if lacking or (enricher.when and not (yield from self._holds(enricher.when))):
                return EnricherRecord(skipped=True)
            found = yield NextCall(enricher.call)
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
            return self._with_error(EnricherRecord(), error)
        return EnricherRecord(facts=facts)

    def _with_error(self, record: Failable, error: BaseException) -> Failable:
        root = self.run.settings.root
        record.error = faults.describe(error, root)
        if traceback := faults.user_traceback(error, root):
            record.traceback = traceback
        return record

    def note_chunk(self, chunk: Any) -> None:
        if self.result.first_chunk_s is None and chunk is not None:
            self.result.first_chunk_s = round(time.perf_counter() - self.started, 6)

    def close(self) -> TrialRecord:
        """The result, with all that was gathered on the side. Late additions no longer reach it."""
        result = self.result
        if self.trace is not None:
            self.trace.finish()
        if self.facts:
            result.facts = dict(self.facts)
        if self.usage:
            result.usage = self.usage.entries()
        if self.captured:
            result.captured = captured_text(self)
        if self.warnings:
            result.warnings = list(self.warnings)
        if self.spans:
            result.spans = list(self.spans)
        return result


def _can_be_copied(output: Any) -> bool:
    """A copy of one that holds itself would no longer do so."""
    if type(output) not in (list, dict):
        return False
    return not any(item is output for item in (output.values() if type(output) is dict else output))


def _no_score(reason: str | None = None, error: str | None = None) -> ScoreRecord:
    return ScoreRecord(value=None, reason=reason, error=error)
