"""A worker's queue: turns positions into trials, and finished trials into rows."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from mcp_evals.core.context import RunContext
from mcp_evals.core.eval import Eval
from mcp_evals.core.logged_input import LoggedInput
from mcp_evals.engine.spool import Spool
from mcp_evals.engine.worker.trials.rows import STATUS, Row, make_row
from mcp_evals.engine.worker.trials.trial import Job, Trial


class Work:
    def __init__(
        self,
        run: RunContext,
        definition: Eval,
        spool: Spool,
        trials: int,
        identity: Any,
        emit: Callable[[Row], None],
    ) -> None:
        """`identity` is all that cached results depend on besides their case."""
        self.run = run
        self.definition = definition
        self.waiting = 0
        self.started = 0
        # Once closed, only cases that have begun go on.
        self.closed = False
        self._spool = spool
        self._trials = trials
        self._identity = identity
        self._emit = emit
        self._ranges: deque[list[int]] = deque()
        self._ready: deque[Trial] = deque()
        self._lock = threading.Lock()
        self._cache: Any = None

    def add(self, ranges: Iterable[Sequence[int]], chunks: dict[int, bytes] | None) -> None:
        with self._lock:
            for start, stop in ranges:
                self._ranges.append([start, stop])
                self.waiting += stop - start
            if chunks:
                self._spool.receive(chunks, self._ranges)

    @property
    def available(self) -> bool:
        return not self.run.halted and (bool(self._ready) or (self.waiting > 0 and not self.closed))

    def take(self) -> Trial | None:
        run = self.run
        while True:
            if (
                run.max_cost is not None
                and run.over_budget
                and run.spent_here + run.spent_elsewhere
                and self.available
            ):
                run.halt_for_budget()
            with self._lock:
                if not self.available:
                    return None
                self.started += 1
                if self._ready:
                    if (trial := self._ready.popleft()).job.dropped:
                        continue
                    return trial
                job = self._next_job()
            if not self._answer_from_cache(job):
                return Trial(run, self.definition, job, 0, self._admit)

    def _next_job(self) -> Job:
        span = self._ranges[0]
        position = span[0]
        span[0] += 1
        if span[0] == span[1]:
            self._ranges.popleft()
        self.waiting -= 1
        return Job(position, self._spool[position], self._trials)

    def _admit(self, job: Job) -> None:
        """A case's other trials start once its first has passed the eval's condition."""
        for number in range(1, job.trials):
            self._ready.append(Trial(self.run, self.definition, job, number, self._admit))

    def carry_on(self, trial: Trial) -> None:
        """Queue a trial whose lane was lost."""
        self._ready.appendleft(trial)

    def complete(self, trial: Trial) -> None:
        job, result = trial.job, trial.close()
        job.dropped |= trial.void
        if job.trials > 1:
            with self._lock:
                job.results[trial.number] = result
                if len(job.results) < job.trials:
                    return
        if job.dropped:
            return
        results = [job.results[number] for number in range(job.trials)] if job.trials > 1 else [result]
        row = make_row(self.definition, job, results)
        if job.cache_key and row[STATUS] != "errored" and not any(map(_has_error, results)):
            self._cache.put(job.cache_key, results)
        if job.cache_key:
            job.item.case.input.release()
        self._emit(row)

    def _answer_from_cache(self, job: Job) -> bool:
        given = job.item.case.input
        if type(given) is str or job.item.stored_trials or not isinstance(given, LoggedInput):
            return False
        if self._cache is None:
            from mcp_evals.engine.worker.trials.result_cache import ResultCache

            self._cache = ResultCache(self.run, self._identity)
        job.cache_key = self._cache.key(job.item)
        results = self._cache.get(job.cache_key)
        if results:
            for warning in results[0].get("warnings", ()):
                self.run.warn(warning)
            self._emit(make_row(self.definition, job, results))
        return bool(results)


def _has_error(result: dict[str, Any]) -> bool:
    return bool(result["error"]) or any(
        "error" in outcome for outcome in result.get("enrichers", {}).values()
    )
