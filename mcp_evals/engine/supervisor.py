"""Keeps workers supplied with cases, and when one dies or hangs, finds the culprit and carries on."""

import queue
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from mcp_evals.engine import deaths, handshake
from mcp_evals.engine.backlog import Backlog
from mcp_evals.engine.early_stop import EarlyStop
from mcp_evals.engine.executors.base import Executor, Inbox, Link
from mcp_evals.engine.handshake import Loading, Stop
from mcp_evals.engine.recorder import Recorder
from mcp_evals.store.records import RunStatus
from mcp_evals.worker.in_flight import TrialStep
from mcp_evals.worker.protocol import (
    Alive,
    CasesToRun,
    Failed,
    Finish,
    Finished,
    FinishedCases,
    Quit,
    Ranges,
    Spent,
    Start,
    WantCases,
    WorkerExited,
)
from mcp_evals.worker.spool import Spool, chunks_of

# How long a worker may be silent beyond a trial's timeout, and how long it has to obey Quit.
_GRACE_S = 1.5
_MOST_WORKERS_WITHOUT_PROGRESS = 3
_REMOTE_PORTION = 2000


@dataclass
class _Worker:
    alone: bool
    in_flight: Path | None
    given: Ranges = field(default_factory=list)
    running: bool = False
    made_progress: bool = False
    silence: float = 0.0
    spent: float = 0.0


@dataclass
class Supervisor:
    executor: Executor
    loading: Loading
    # Without what differs from worker to worker.
    start: Start
    backlog: Backlog
    recorder: Recorder
    inbox: Inbox
    folder: Path
    workers: int
    stop: Stop
    cancel_requested: Callable[[], bool]
    # Positions that were in flight when a worker was killed from outside, in the attempt before this one.
    killed_before: frozenset[int] = frozenset()
    early_stop: EarlyStop | None = None

    def __post_init__(self) -> None:
        self.in_flight_at_kill: list[int] = []
        self._active: dict[Link, _Worker] = {}
        self._convicted: dict[TrialStep, str] = {}
        self._halt = Stop()
        self._started = 0
        self._teardown_error: str | None = None
        self._tearing_down_at = 0.0
        self._workers_without_progress = 0

    def run(self, first: Link | None) -> tuple[RunStatus, str | None]:
        """The run's status and message. `first` is the worker that planned it."""
        try:
            self._start_workers(first)
            checked = time.monotonic()
            while self._active and not self.stop.status:
                self._receive(0.05)
                if (now := time.monotonic()) - checked >= 0.05:
                    self._check(min(now - checked, 0.5))
                    checked = time.monotonic()
                self._start_workers(None)
            self._stop_workers()
        finally:
            for link in self._active:
                link.close()
        if not self.backlog.unfinished or self.stopped_early:
            return ("failed", self._teardown_error) if self._teardown_error else ("completed", None)
        if self._teardown_error:
            self.recorder.warn(self._teardown_error)
        ending = self.stop if self.stop.status else self._halt
        return ending.status or "interrupted", ending.message

    @property
    def stopped_early(self) -> bool:
        cut_short = self.stop.status or self._halt.status
        return self._is_decided and self.backlog.unfinished > 0 and not cut_short

    @property
    def _is_decided(self) -> bool:
        return bool(self.early_stop and self.early_stop.is_decided)

    def _start_workers(self, first: Link | None) -> None:
        while len(self._active) < self.workers and not (self.stop.status or self._halt.status):
            # Every worker that has not asked yet will want some of what waits.
            starting = sum(not worker.given for worker in self._active.values())
            alone = self._is_decided or not self.backlog.has(suspects=False)
            if alone and (self._active or not self.backlog.has(suspects=True)):
                break
            if starting >= self.backlog.unfinished or any(worker.alone for worker in self._active.values()):
                break
            self._start_worker(first, alone)
            first = None
        if first:
            first.close()

    def _start_worker(self, link: Link | None, alone: bool) -> None:
        if link is None:
            link = self.executor.start(self.loading.settings, self.loading.file, self.inbox)
            link.send(self.loading.message())
        self._started += 1
        path = self.folder / f"worker-{self._started}" if self.executor.isolated else None
        self._active[link] = _Worker(alone, path)
        start = self.start.replace(
            alone=alone, in_flight=path, convicted=dict(self._convicted), spent_usd=self.recorder.spent
        )
        if not alone:
            start.workers = self.workers
            start.lanes = max(start.planned.concurrency // self.workers, 1)
        link.send(start)

    def _receive(self, wait: float) -> None:
        try:
            link, message = self.inbox.get(timeout=wait)
        except queue.Empty:
            return
        worker = self._active.get(link)
        if worker is None:
            return
        worker.silence = 0
        if isinstance(message, Alive):
            self._tearing_down_at = time.monotonic()
        if isinstance(message, FinishedCases):
            self._record(link, worker, message)
        elif isinstance(message, WantCases):
            worker.running = True
            self._give_cases(link, worker)
        elif isinstance(message, Finished):
            self._finished(link, worker, message)
        elif isinstance(message, WorkerExited) and (worker.running or message.lost):
            self._died(link, worker, message)
        elif isinstance(message, Failed | WorkerExited):
            killed = isinstance(message, WorkerExited) and deaths.killed_from_outside(message.code)
            reason = handshake.failure(message, self.loading, "Importing it")
            self._halt.set("interrupted" if killed else "failed", f"A worker could not start: {reason}")
            self._close_worker(link)

    def _record(self, link: Link, worker: _Worker, message: FinishedCases) -> None:
        before = self.recorder.spent
        self.recorder.record(message.rows, message.usage)
        for row in message.rows:
            self.backlog.finish(row.position)
            if self.early_stop:
                self.early_stop.add(row)
        self.backlog.suspect(message.contested)
        worker.made_progress |= bool(message.rows or message.contested)
        if seen := message.observations:
            self.recorder.note(seen)
        if message.usage and self.loading.settings.budget(self.loading.options.max_cost) is not None:
            worker.spent += self.recorder.spent - before
            for other, theirs in self._active.items():
                if other is not link and theirs.running:
                    other.send(Spent(usd=self.recorder.spent - theirs.spent))

    def _give_cases(self, link: Link, worker: _Worker) -> None:
        ranges = self._next_cases(worker)
        if not ranges or self._halt.status:
            self.backlog.give_back(ranges, suspects=worker.alone)
            link.send(Finish())
            return
        worker.given += ranges
        message = CasesToRun(ranges=ranges)
        if self.executor.remote:
            spool = Spool(self.start.plan.spool, self.start.planned.index)
            message.chunks = {number: spool.packed(number) for number in chunks_of(ranges)}
        link.send(message)

    def _next_cases(self, worker: _Worker) -> Ranges:
        if self.early_stop and not worker.alone:
            # Cases that were given out still finish, so that the run has no gaps in its order.
            count = 0 if self._is_decided else max(self.start.planned.concurrency // self.workers, 1)
            return self.backlog.take_in_order(self.early_stop.order, count)
        share = 1 if worker.alone else self.workers
        most = _REMOTE_PORTION if self.executor.remote else None
        return self.backlog.take(share, suspects=worker.alone, most=most)

    def _finished(self, link: Link, worker: _Worker, message: Finished) -> None:
        self._teardown_error = self._teardown_error or message.teardown_error
        if halt := message.halt:
            self._halt.set("failed" if halt.failed else "interrupted", halt.reason)
        if halt and halt.failed:
            for other in self._active:
                other.send(Quit())
        self._close_worker(link, grace=0 if message.stuck or self.stop.status else 2)
        if message.stuck:
            self._blame(worker, message.stuck.steps, message.stuck.error)

    def _died(self, link: Link, worker: _Worker, message: WorkerExited) -> None:
        steps, signalled_itself = link.last_seen(worker.in_flight)
        self._close_worker(link)
        how = deaths.how(message.code)
        # Killed twice on one case, the second time alone: that is the case running out of memory.
        again = worker.alone and any(step.position in self.killed_before for step in steps)
        if message.lost:
            self._blame(worker, [], message.log)
        elif deaths.killed_from_outside(message.code) and not (signalled_itself or again):
            self.in_flight_at_kill += [step.position for step in steps]
            self.stop.set("interrupted", f"A worker {how}.")
        else:
            place = deaths.last_place(message.log, self.loading.settings.root)
            self._blame(worker, steps, f"Crash: the process {how}" + (f" at {place}" if place else ""))

    def _blame(self, worker: _Worker, steps: list[TrialStep], error: str) -> None:
        """A step that was running by itself is the culprit. Several are suspects."""
        if len(steps) == 1:
            self._convicted[steps[0]] = error
        else:
            self.backlog.suspect(step.position for step in steps)
        self._workers_without_progress = (
            0 if steps or worker.made_progress else self._workers_without_progress + 1
        )
        if self._workers_without_progress >= _MOST_WORKERS_WITHOUT_PROGRESS:
            self._halt.set("failed", f"Workers keep ending while no case is running. {error}")

    def _close_worker(self, link: Link, grace: float = 0) -> None:
        worker = self._active.pop(link)
        link.close(grace)
        self.backlog.give_back(worker.given, suspects=worker.alone)

    def _check(self, passed: float) -> None:
        """A worker that sends no heartbeat is stuck where its own watch cannot act, as inside C."""
        if self.cancel_requested():
            self.stop.set("cancelled", "It was cancelled.")
        if not self.executor.isolated or not self.inbox.empty():
            return
        timeout = self.start.planned.timeout
        for link, worker in list(self._active.items()):
            worker.silence += passed
            if not worker.running and worker.silence > self.loading.settings.load_timeout:
                doing = f"importing {self.loading.shown} or setting up its fixtures"
                remedy = f"Raise the load_timeout setting in {self.loading.settings.file}."
                self._halt.set("failed", f"A worker timed out while {doing}. {remedy}")
                self._close_worker(link)
            elif worker.running and timeout and worker.silence > timeout + _GRACE_S:
                steps = link.last_seen(worker.in_flight).steps
                if steps or worker.silence > timeout + self.loading.settings.load_timeout:
                    self._close_worker(link)
                    self._blame(
                        worker,
                        steps,
                        f"TimeoutError: timed out after {timeout:g} s, in code that cannot be interrupted",
                    )

    def _stop_workers(self) -> None:
        """Collect the cases that have finished but are not sent yet, and let fixtures be torn down."""
        for link, worker in list(self._active.items()):
            if worker.running:
                link.send(Quit())
            else:
                self._close_worker(link)
        asked_at = time.monotonic()
        while self._active and time.monotonic() < max(asked_at, self._tearing_down_at) + _GRACE_S:
            self._receive(0.02)
