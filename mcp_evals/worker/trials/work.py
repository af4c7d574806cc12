"""A worker's queue: turns positions into trials, and finished trials into rows."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from mcp_evals.core.context import RunContext
from mcp_evals.core.eval import Eval
from mcp_evals.core.logged_input import LoggedInput
from mcp_evals.metering.trials import note_trials_without_calls
from mcp_evals.store.records import CaseRow, TrialRecord
from mcp_evals.worker.dependencies import Dependencies
from mcp_evals.worker.loading.sources import Sources
from mcp_evals.worker.spool import Spool
from mcp_evals.worker.trials.rows import make_row
from mcp_evals.worker.trials.trial import CaseRun, Trial


class Work:
    def __init__(
        self,
        run: RunContext,
        definition: Eval,
        spool: Spool,
        dependencies: Dependencies,
        sources: Sources,
        emit: Callable[[CaseRow], None],
    ) -> None:
        self.run = run
        self.definition = definition
        self.run_fixtures: Mapping[str, Any] = {}
        self.to_tear_down: set[Trial] = set()
        self.waiting = 0
        self.started = 0
        # Once closed, only cases that have begun go on.
        self.closed = False
        self._spool = spool
        self._dependencies = dependencies
        self._sources = sources
        self._emit = emit
        # Trials that lost their lane. They go on even after a halt, since they may have a teardown ahead.
        self._interrupted: deque[Trial] = deque()
        self._ranges: deque[range] = deque()
        self._ready: deque[Trial] = deque()
        self._lock = threading.Lock()
        self._cache: Any = None

    def add(self, ranges: Iterable[Sequence[int]], chunks: dict[int, bytes] | None) -> None:
        with self._lock:
            for start, stop in ranges:
                self._ranges.append(range(start, stop))
                self.waiting += stop - start
            if chunks:
                self._spool.receive(chunks, [(left.start, left.stop) for left in self._ranges])

    @property
    def available(self) -> bool:
        return bool(self._interrupted) or self._may_begin

    @property
    def _may_begin(self) -> bool:
        return not self.run.halted and (bool(self._ready) or (self.waiting > 0 and not self.closed))

    def take(self) -> Trial | None:
        run = self.run
        while True:
            # A budget of 0 still lets cases run, as long as all their calls come from the cache.
            if (run.spent_here or run.spent_elsewhere) and run.over_budget and self._may_begin:
                run.halt_for_budget()
            with self._lock:
                if self._interrupted:
                    return self._interrupted.popleft()
                if not self._may_begin:
                    return None
                self.started += 1
                if self._ready:
                    if (trial := self._ready.popleft()).case_run.dropped:
                        continue
                    return trial
                case_run = self._next_case()
            if not self._answer_from_cache(case_run):
                return Trial(self, case_run, 0)

    def _next_case(self) -> CaseRun:
        positions = self._ranges.popleft()
        position = positions.start
        if len(positions) > 1:
            self._ranges.appendleft(positions[1:])
        self.waiting -= 1
        return CaseRun(position, self._spool[position], self._dependencies.trials)

    def admit(self, case_run: CaseRun) -> None:
        """A case's other trials start once its first has passed the eval's condition."""
        for place in range(1, case_run.trials):
            self._ready.append(Trial(self, case_run, place))

    def carry_on(self, trial: Trial) -> None:
        """Queue a trial whose lane was lost."""
        self._interrupted.append(trial)

    def needs_teardown(self, trial: Trial) -> None:
        self.to_tear_down.add(trial)

    def begin_no_more(self) -> None:
        with self._lock:
            self.closed = True
            self._ready.clear()

    def complete(self, trial: Trial) -> None:
        case_run, result = trial.case_run, trial.close()
        self.to_tear_down.discard(trial)
        case_run.dropped |= trial.void
        if case_run.trials > 1:
            with self._lock:
                case_run.results[trial.place] = result
                if len(case_run.results) < case_run.trials:
                    return
        if case_run.dropped:
            return
        results = (
            [case_run.results[place] for place in range(case_run.trials)] if case_run.trials > 1 else [result]
        )
        if case_run.trials > 1:
            note_trials_without_calls(self.run, results)
        row = make_row(self.definition, case_run, results)
        if case_run.cache_key and not any(map(_has_error, results)):
            self._cache.put(case_run.cache_key, results)
        if case_run.cache_key:
            case_run.item.case.input.release()
        self._emit(row)

    def _answer_from_cache(self, case_run: CaseRun) -> bool:
        given = case_run.item.case.input
        if type(given) is str or case_run.item.stored_trials or not isinstance(given, LoggedInput):
            return False
        if self._cache is None:
            from mcp_evals.worker.trials.result_cache import ResultCache

            self._cache = ResultCache(self.run, self._dependencies, self._sources)
        case_run.cache_key = self._cache.key(case_run.item)
        results = self._cache.get(case_run.cache_key)
        if results:
            for warning in results[0].warnings:
                self.run.warn(warning)
            self._emit(make_row(self.definition, case_run, results))
        return bool(results)


def _has_error(result: TrialRecord) -> bool:
    errors = (part.error for parts in (result.scores, result.enrichers) for part in parts.values())
    return bool(result.error) or any(errors)
