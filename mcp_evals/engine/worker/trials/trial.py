"""One trial of one case, as a series of calls into user code.

The series is a generator, so that threads and event loops share it, and so that it can go on in another
lane when a call never returns.
"""

import time
from collections.abc import Callable, Generator, Mapping
from typing import Any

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
from mcp_evals.engine.spool import Item
from mcp_evals.engine.worker import faults
from mcp_evals.engine.worker.process.capture import captured_text
from mcp_evals.engine.worker.trials import stored_outputs

Result = dict[str, Any]
# What to call, and whether it is known never to block. The answer is sent back, or its exception thrown.
Call = tuple[ByName | Task, bool]
Steps = Generator[Call, Any, None]

_CONDITION, _TASK = 0, 1


class Job:
    """A case on its way through its trials."""

    __slots__ = ("cache_key", "dropped", "input", "item", "position", "results", "trials")

    def __init__(self, position: int, item: Item, trials: int) -> None:
        self.position = position
        self.item = item
        self.trials = len(item.stored_trials) if item.stored_trials else trials
        # Taken now, before user code can change it.
        self.input = to_stored(item.case.input)
        self.results: dict[int, Result] = {}
        self.dropped = False
        self.cache_key: str | None = None


class Trial(TrialContext):
    step = _CONDITION
    # Thrown into the steps when they are next advanced.
    pending: BaseException | None = None
    first_chunk_s: float | None = None

    def __init__(
        self, run: RunContext, definition: Eval, job: Job, number: int, admitted: Callable[[Job], None]
    ) -> None:
        super().__init__(run, job.item.id, number)
        self.job = job
        case = job.item.case
        self.arguments = {"input": case.input, "metadata": case.metadata, "case": case, "trial": number}
        if case.expected is not ABSENT:
            self.arguments["expected"] = case.expected
        self.result: Result = {"output": None, "error": None, "scores": {}}
        self.steps = self._steps(definition, admitted)

    def _steps(self, definition: Eval, admitted: Callable[[Job], None]) -> Steps:
        if self.number == 0:
            yield from self._admit(definition)
            if "skipped" in self.result:
                self.job.trials = 1
                return
            admitted(self.job)
        self.step = _TASK
        if stored := self.job.item.stored_trials:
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
                self.result["scores"][scorer.name] = yield from self._score(scorer)
            for enricher in definition.enrich:
                self.step += 1
                self.result.setdefault("enrichers", {})[enricher.name] = yield from self._enrich(enricher)

    def _admit(self, definition: Eval) -> Steps:
        if self.job.item.case.unfilled:
            self.result["skipped"] = "still to be filled in (TODO)"
        elif definition.task and definition.task.unfilled:
            self.result["skipped"] = "the task is still to be filled in (TODO)"
        elif definition.when:
            try:
                if not (yield from self._holds(definition.when)):
                    self.result["skipped"] = "the eval's condition is false"
            except GeneratorExit:
                raise
            except BaseException as error:
                self.result |= self._failure(error)
                self.result["skipped"] = f"the eval's condition raised {self.result['error']}"

    def _holds(self, condition: ByName) -> Generator[Call, Any, bool]:
        if "expected" in condition.required and "expected" not in self.arguments:
            return False
        return bool((yield condition, False))

    def _perform(self, task: Task | None) -> Steps:
        arguments, result = self.arguments, self.result
        given = arguments["input"]
        if task is None:
            arguments["output"], result["output"], result["echoed"] = given, self.job.input, True
            return
        arguments["input"], arguments["index"] = own_copy(given), self.job.position
        try:
            output = yield task, False
        except GeneratorExit:
            raise
        except BaseException as error:
            result |= self._failure(error)
            return
        finally:
            result["duration_s"] = round(self.elapsed(), 6)
            arguments["input"] = given
        arguments["output"], result["output"] = output, to_stored(output)
        if type(output) is not str and (kind := stored_outputs.type_name(output)):
            result["output_type"] = kind
        # An answer from the cache says nothing of the model's speed.
        if self.usage and any(row["cached_calls"] for row in self.usage.rows()):
            result["replayed"] = True
        if self.facts:
            result["task_facts"] = list(self.facts)

    def _reuse(self, stored: Result, definition: Eval) -> None:
        kept = (
            "output",
            "output_type",
            "echoed",
            "error",
            "traceback",
            "duration_s",
            "replayed",
            "task_facts",
            "skipped",
        )
        self.result |= {key: stored[key] for key in kept if key in stored}
        self.facts = {name: stored["facts"][name] for name in stored.get("task_facts", ())}
        if stored.get("error") or stored.get("skipped"):
            return
        try:
            self.arguments["output"] = (
                self.arguments["input"] if stored.get("echoed") else stored_outputs.restore(stored)
            )
        except ScorerError as error:
            self.result["scores"] = {scorer.name: _score(error=str(error)) for scorer in definition.scorers}

    def _score(self, scorer: Scorer) -> Generator[Call, Any, Result]:
        if "expected" not in self.arguments and "expected" in scorer.call.required:
            return _score(reason="the case has no expected")
        if self.job.cache_key and scorer.quick and self.arguments["output"] is self.arguments["input"]:
            return _score(
                error="It needs text, not a Transcript. Add task=lambda t: t.final_text, or task=str."
            )
        try:
            if scorer.when and not (yield from self._holds(scorer.when)):
                return _score(reason="its condition is false")
            answer = as_score((yield scorer.call, scorer.quick))
        except GeneratorExit:
            raise
        except BaseException as error:
            details = error.metadata if isinstance(error, ScorerError) else None
            return _score() | self._failure(error) | ({"metadata": to_stored(details)} if details else {})
        score = _score(answer.value, answer.reason and shorten(answer.reason, limits.REASON_CHARACTERS))
        if answer.passed is not None:
            score["passed"] = answer.passed
        if answer.metadata:
            score["metadata"] = to_stored(answer.metadata)
        return score

    def _enrich(self, enricher: Enricher) -> Generator[Call, Any, Result]:
        try:
            lacking = "expected" not in self.arguments and "expected" in enricher.call.required
            if lacking or (enricher.when and not (yield from self._holds(enricher.when))):
                return {"skipped": True}
            found = yield enricher.call, False
            if found is None:
                return {"skipped": True}
            facts = to_stored(found) if isinstance(found, Mapping) else None
            if not isinstance(facts, dict) or any(isinstance(value, dict) for value in facts.values()):
                raise ScorerError(
                    f'returned {show(found)}, but an enricher returns a flat dict such as {{"words": 12}}.'
                )
        except GeneratorExit:
            raise
        except BaseException as error:
            return self._failure(error)
        return {"facts": facts}

    def _failure(self, error: BaseException) -> Result:
        root = self.run.settings.root
        traceback = faults.user_traceback(error, root)
        return {"error": faults.describe(error, root)} | ({"traceback": traceback} if traceback else {})

    def note_chunk(self, chunk: Any) -> None:
        if self.first_chunk_s is None and chunk is not None:
            self.first_chunk_s = self.result["first_chunk_s"] = round(time.perf_counter() - self.started, 6)

    def close(self) -> Result:
        """The result, with all that was gathered on the side. Late additions no longer reach it."""
        result = self.result
        if self.trace is not None:
            self.trace.finish()
        if self.facts:
            result["facts"] = dict(self.facts)
        if self.usage:
            result["usage"] = self.usage.rows()
        if self.captured:
            result["captured"] = captured_text(self)
        if self.warnings:
            result["warnings"] = list(self.warnings)
        if self.spans:
            result["spans"] = list(self.spans)
        return result


def _can_be_copied(output: Any) -> bool:
    """A copy of one that holds itself would no longer do so."""
    if type(output) not in (list, dict):
        return False
    return not any(item is output for item in (output.values() if type(output) is dict else output))


def _score(value: float | None = None, reason: str | None = None, error: str | None = None) -> Result:
    return {"value": value, "reason": reason, "error": error}
