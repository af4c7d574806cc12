"""One trial of one case, as a series of calls into user code.

The series is a generator, so that threads and event loops share it, and so that it can go on in another
lane when a call never returns.
"""

import time
from collections.abc import Callable, Generator, Mapping, Sequence
from copy import deepcopy
from typing import TYPE_CHECKING, Any, Protocol, cast

from mcp_evals.core.calling import Task
from mcp_evals.core.case import ABSENT
from mcp_evals.core.context import RunContext, TrialContext
from mcp_evals.core.eval import Eval
from mcp_evals.core.file_store import FileStore, to_stored_with_files
from mcp_evals.core.fixture import Fixture
from mcp_evals.core.outages import is_outage
from mcp_evals.core.trial_end import EndsWithCleanUp
from mcp_evals.core.trial_spans import SpanRecord
from mcp_evals.core.usage import Usage
from mcp_evals.metering.trials import end_task
from mcp_evals.store.records import EnricherRecord, TrialRecord
from mcp_evals.support.errors import HarnessError, ScorerError
from mcp_evals.support.storable import encode
from mcp_evals.worker import faults
from mcp_evals.worker.in_flight import TrialStep
from mcp_evals.worker.process.capture import captured_text
from mcp_evals.worker.spool import Item
from mcp_evals.worker.trials import stored_outputs
from mcp_evals.worker.trials.calls import NextCall, Steps
from mcp_evals.worker.trials.case_copies import separate, separate_case
from mcp_evals.worker.trials.fixtures import SetUp, Teardown
from mcp_evals.worker.trials.misfits import note_fit
from mcp_evals.worker.trials.scoring import Scoring, no_score, with_error

if TYPE_CHECKING:
    from mcp_evals.calls.task_trace import TaskTrace

# Teardowns are numbered apart, so that their numbers do not depend on how far the trial came.
_FIRST_TEARDOWN_STEP = 100_000


class CaseRun:
    """A case on its way through its trials."""

    __slots__ = (
        *("cache_key", "dropped", "expected", "input", "item", "metadata"),
        *("position", "results", "trials"),
    )

    def __init__(self, position: int, item: Item, trials: int) -> None:
        case = item.case
        self.position = position
        self.item = item
        self.trials = len(item.stored_trials) if item.stored_trials else trials
        # Taken now, before user code can change them. The last two are JSON text.
        self.input = to_stored_with_files(case.input)
        self.expected = None if case.expected is ABSENT else encode(to_stored_with_files(case.expected))
        self.metadata = encode(to_stored_with_files(case.metadata)) if case.metadata else None
        self.results: dict[int, TrialRecord] = {}
        # It gives no row: the run is ending, or the case is to run again.
        self.dropped = False
        self.cache_key: str | None = None


class TrialOwner(Protocol):
    """What a trial needs of the worker's queue."""

    run: RunContext
    definition: Eval
    # The values of the fixtures that last for the whole run.
    run_fixtures: Mapping[str, Any]

    def admit(self, case_run: CaseRun) -> None:
        """The case has passed the eval's condition, so its other trials may start."""

    def needs_teardown(self, trial: "Trial") -> None:
        """The trial must be brought to its end, even if the run is cancelled."""


class Trial(TrialContext, EndsWithCleanUp):
    step = 0
    # Thrown into the steps when they are next advanced.
    pending: BaseException | None = None
    # What is still to be torn down, the last first.
    teardowns: Sequence[Teardown] = ()
    tearing_down = False
    # A call failed because the engine made it on another thread than an earlier one.
    changed_threads = False

    def __init__(self, owner: TrialOwner, case_run: CaseRun, place: int) -> None:
        super().__init__(owner.run, case_run.item.id, owner.run.options.first_trial + place)
        # Among the case's trials in this run. User code and the caches see `number`.
        self.place = place
        self.case_run = case_run
        self.result = TrialRecord(output=None, error=None, scores={})
        self._owner = owner
        self._fixtures = dict(owner.run_fixtures)
        self.steps = self._steps(owner.definition)

    @property
    def current_step(self) -> TrialStep:
        return TrialStep(self.case_run.position, self.number, self.step)

    def _steps(self, definition: Eval) -> Steps:
        case = separate_case(self.case_run.item.case, several_trials=self.case_run.trials > 1)
        self._arguments = {"input": case.input, "metadata": case.metadata, "case": case, "trial": self.number}
        if case.expected is not ABSENT:
            self._arguments["expected"] = case.expected
        scoring = Scoring(self._arguments, self._fixtures, self)
        if self.place == 0:
            yield from self._admit(definition, scoring)
            if self.result.skipped:
                self.case_run.trials = 1
                return
            self._owner.admit(self.case_run)
        if stored := self.case_run.item.stored_trials:
            self._reuse(stored[self.place], definition)
        elif not definition.fixtures or (yield from self._set_up(definition.fixtures)):
            yield from self._perform(definition.task)
        if "output" in self._arguments:
            yield from self._judge(definition, scoring)
        if self.teardowns:
            yield from self.tear_down()

    def _admit(self, definition: Eval, scoring: Scoring) -> Steps:
        if self.case_run.item.case.unfilled:
            self.result.skipped = "still to be filled in (TODO)"
        elif definition.task and definition.task.unfilled:
            self.result.skipped = "the task is still to be filled in (TODO)"
        elif definition.when:
            try:
                if not (yield from scoring.holds(definition.when)):
                    self.result.skipped = "the eval's condition is false"
            except GeneratorExit:
                raise
            except BaseException as error:
                with_error(self.result, error, self.run.settings.root)
                self.result.skipped = f"the eval's condition raised {self.result.error}"

    def _set_up(self, fixtures: Sequence[Fixture]) -> Generator[NextCall, Any, bool]:
        self.role = "fixture"
        for fixture in fixtures:
            if fixture.scope == "run":
                continue
            self.step += 1
            given = {"case": self._arguments["case"], "trial": self.number, **self._fixtures}
            try:
                (self._fixtures[fixture.name],) = yield NextCall(
                    SetUp(fixture, self._add_teardown), given, on_the_task_s_thread=True
                )
            except GeneratorExit:
                raise
            except BaseException as error:
                self._harness_failed(f"The fixture {fixture.name} failed", error)
                return False
        self._arguments |= self._fixtures
        self.role = "task"
        return True

    def _perform(self, task: Task | None) -> Steps:
        arguments, result = self._arguments, self.result
        if task is None:
            arguments["output"], result.output, result.echoed = arguments["input"], self.case_run.input, True
            return
        self.step += 1
        given = {
            "input": separate(arguments["input"]),
            "case": arguments["case"],
            "trial": self.number,
            "index": self.case_run.position,
            **self._fixtures,
        }
        try:
            output = yield NextCall(task, given)
        except GeneratorExit:
            raise
        except BaseException as error:
            with_error(result, error, self.run.settings.root)
            if error.outage if isinstance(error, faults.Imposed) else self.model_was_down or is_outage(error):
                result.outage = True
            if isinstance(error, HarnessError):
                result.harness_error = True
            elif self.changed_threads:
                result.error, result.harness_error = f"The run changed threads: {result.error}", True
            return
        finally:
            result.duration_s = round(self.elapsed(), 6)
            end_task(self, has_output=not result.error)
        arguments["output"] = output
        stored_outputs.keep_output(result, output)
        if self.usage and any(usage.cached_calls for usage in self._task_usage()):
            result.replayed = True
        if self.facts:
            result.task_facts = list(self.facts)

    def _reuse(self, stored: TrialRecord, definition: Eval) -> None:
        self.result = stored.replace(scores=dict(stored.scores))
        self.facts = dict(stored.facts)
        if stored.error or stored.skipped:
            return
        try:
            files = FileStore(self.run.settings.store_path)
            self._arguments["output"] = (
                self._arguments["input"] if stored.echoed else stored_outputs.restore(stored, files)
            )
        except ScorerError as error:
            for scorer in definition.scorers:
                self.result.scores.setdefault(scorer.name, no_score(error=str(error)))

    def _judge(self, definition: Eval, scoring: Scoring) -> Steps:
        self.role = "judge"
        arguments, scores = self._arguments, self.result.scores
        # So that a scorer may sort or pop without changing what the next one sees.
        originals: dict[str, Any] = {}
        if len(definition.scorers) + len(definition.enrich) > 1:
            originals = {name: arguments[name] for name in ("output", "expected") if name in arguments}
        for scorer in definition.scorers:
            self.step += 1
            if scorer.name not in scores:
                self._renew(originals)
                scores[scorer.name] = yield from scoring.score(scorer)
                note_fit(self.run, scorer, scores[scorer.name], arguments)
        for enricher in definition.enrich:
            self.step += 1
            self._renew(originals)
            if any(
                one.name in enricher.call.names and one.name not in arguments for one in definition.fixtures
            ):
                outcome = EnricherRecord(skipped=True)
            else:
                outcome = yield from scoring.enrich(enricher)
            self.result.enrichers = {**self.result.enrichers, enricher.name: outcome}

    def _renew(self, originals: Mapping[str, Any]) -> None:
        if "expected" in originals:
            self._arguments["expected"] = separate(originals["expected"])
        if "output" in originals and not self.result.echoed and _can_be_copied(originals["output"]):
            self._arguments["output"] = originals["output"].copy()

    def task_trace(self) -> "TaskTrace":
        """A new one for each scorer, from what the history keeps, so that a rescore sees the same."""
        from mcp_evals.calls.task_trace import TaskTrace

        result, is_rescore = self.result, bool(self.case_run.item.stored_trials)
        if is_rescore:
            spans, usage = cast(list[SpanRecord], result.spans), [Usage(**row) for row in result.task_usage]
        else:
            spans, usage = self.span_records(), self._task_usage()
        return TaskTrace(deepcopy(spans), usage, result.duration_s, from_history=is_rescore)

    def _task_usage(self) -> list[Usage]:
        return [usage for usage in self.usage.entries() if usage.role == "task"] if self.usage else []

    def at_end(self, name: str, clean_up: Callable[[], Any]) -> None:
        self._add_teardown(Teardown(name, clean_up))

    def _add_teardown(self, teardown: Teardown) -> None:
        self.teardowns = [*self.teardowns, teardown]
        self._owner.needs_teardown(self)

    def tear_down(self) -> Steps:
        self.tearing_down, self.role = True, "fixture"
        while self.teardowns:
            *self.teardowns, teardown = self.teardowns
            self.step = _FIRST_TEARDOWN_STEP + len(self.teardowns)
            try:
                yield NextCall(teardown, {}, on_the_task_s_thread=True)
            except GeneratorExit:
                raise
            except BaseException as error:
                self._harness_failed(f"{teardown.name} failed in its teardown", error)

    def _harness_failed(self, what: str, error: BaseException) -> None:
        root, diagnostics = self.run.settings.root, self._owner.definition.diagnostics
        # The first error stays the case's, since it is often the cause of this one.
        scorer_failed = any(
            score.error for name, score in self.result.scores.items() if name not in diagnostics
        )
        if self.result.error or scorer_failed or self.case_run.dropped:
            self.run.warn(f"{what}: {faults.describe(error, root)}")
            return
        with_error(self.result, error, root)
        self.result.error, self.result.harness_error = f"{what}: {self.result.error}", True

    def note_chunk(self, chunk: Any) -> None:
        if self.result.first_chunk_s is None and chunk is not None:
            self.result.first_chunk_s = round(time.perf_counter() - self.started, 6)

    def close(self) -> TrialRecord:
        """The result, with all that was gathered on the side. Late additions no longer reach it."""
        result = self.result
        self.end()
        if self.facts:
            result.facts = dict(self.facts)
        if self.usage:
            result.usage = self.usage.entries()
        if self.captured:
            result.captured = captured_text(self)
        if self.warnings:
            result.warnings = list(self.warnings)
        if spans := self.span_records():
            result.spans = [*result.spans, *map(dict, spans)]
        return result


def _can_be_copied(output: Any) -> bool:
    """A copy of one that holds itself would no longer do so."""
    if type(output) not in (list, dict):
        return False
    items = output.values() if type(output) is dict else output
    return not any(item is output for item in items)
