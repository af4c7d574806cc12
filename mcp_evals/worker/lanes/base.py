"""Lanes run trials side by side, and a trial that overruns loses its lane.

A call is listed in `_calls` while it runs. Whoever removes it first, the lane when the call returns or
the watch when its time is up, decides the outcome; so a late result is simply dropped.
"""

import contextvars
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from mcp_evals.core.outages import waits_for_model
from mcp_evals.metering.trials import end_step
from mcp_evals.worker import faults
from mcp_evals.worker.in_flight import InFlight, TrialStep
from mcp_evals.worker.lanes.event_loop import EventLoop
from mcp_evals.worker.protocol import Stuck
from mcp_evals.worker.trials.calls import NextCall
from mcp_evals.worker.trials.trial import Trial
from mcp_evals.worker.trials.work import Work

_MOST_ABANDONED = 50


class Abandoned(BaseException):
    """Raised in a thread whose call has timed out."""


@dataclass(eq=False)
class Lane:
    number: int
    # The thread that is inside user code for this lane, and a way to cancel its async call.
    thread: threading.Thread | None = None
    cancel: Callable[[], Any] | None = None
    task: Any = None
    contention_at_start: float = 0.0
    quick_calls: int = 0


@dataclass
class Rules:
    size: int
    timeout: float | None
    # Steps that killed an earlier worker, with the error to record in place of running them again.
    convicted: Mapping[TrialStep, str]
    # Whether sync code must stay on the thread that imported it.
    single_threaded: bool


class Lanes:
    def __init__(
        self,
        work: Work,
        rules: Rules,
        loop: EventLoop,
        in_flight: InFlight,
        idle: Callable[[BaseException | None], None],
    ) -> None:
        self.work = work
        self.rules = rules
        self.loop = loop
        # Positions that timed out while something else was hogging the process. They run again, alone.
        self.contested: list[int] = []
        self.stuck: Stuck | None = None
        self._in_flight = in_flight
        self._idle = idle
        self._context = contextvars.copy_context()
        self._free = list(range(rules.size))[::-1]
        self._calls: dict[Lane, Trial] = {}
        self._abandoned = 0
        # Where the engine has called user code, as against threads which that code started.
        self._threads = {threading.get_ident()}
        # The trial whose sync fixture has the event loop just now. The others' clocks do not count meanwhile.
        self._holding_loop: Trial | None = None
        # Threads that timed out, each with the place where it was.
        self._hung: list[tuple[threading.Thread, str]] = []
        self._contention = 0.0
        self._measured = (time.perf_counter(), time.process_time())
        self._measuring = threading.Lock()

    @property
    def busy(self) -> int:
        return self.rules.size - len(self._free)

    def inherit_context(self) -> None:
        """Let trials see the context variables as they are now, as after the run's fixtures have set some."""
        self._context = contextvars.copy_context()

    def open_lanes(self) -> None:
        """Open lanes for the work that waits."""
        while self._free and self.work.available and self._wants_another():
            self._open(Lane(self._free.pop()))

    def serve(self) -> None:
        """Lend the session's own thread, until `close`."""
        raise NotImplementedError

    def _wants_another(self) -> bool:
        raise NotImplementedError

    def _open(self, lane: Lane) -> None:
        raise NotImplementedError

    def _retire(self, lane: Lane, problem: BaseException | None = None) -> None:
        self._free.append(lane.number)
        self._idle(problem)

    def _next_call(self, lane: Lane, trial: Trial, answer: Any) -> NextCall | None:
        trial.pending = end_step(trial) or trial.pending
        while True:
            if (trial.void or trial.case_run.dropped) and not trial.tearing_down:
                trial.steps, trial.pending, answer = trial.tear_down(), None, None
            pending, trial.pending = trial.pending, None
            try:
                call = trial.steps.throw(pending) if pending else trial.steps.send(answer)
            except StopIteration:
                break
            trial.restart_clock()
            if self.rules.convicted and (error := self.rules.convicted.get(trial.current_step)):
                trial.pending = faults.Imposed(error)
                continue
            lane.contention_at_start = self._contention
            self._in_flight.enter(lane.number, trial.case_run.position, trial.number, trial.step)
            self._calls[lane] = trial
            return call
        self.work.complete(trial)
        return None

    def _returned(self, lane: Lane, trial: Trial, error: BaseException | None) -> bool:
        """False if the call has been given up, and its lane with it."""
        if self._calls.pop(lane, None) is None:
            return False
        self._in_flight.leave(lane.number)
        trial.pending = error
        if error is not None and (threads := faults.threads_named(error)):
            trial.changed_threads = threads <= {*self._threads, self.loop.thread}
        if self.rules.timeout and trial.elapsed() > self.rules.timeout:
            self._time_out(lane, trial, "")
        return True

    def watch(self) -> None:
        """Give up the calls whose time is over."""
        self._measure_contention()
        for lane, trial in self._calls.copy().items():
            if not self.rules.timeout or trial.elapsed() <= self.rules.timeout:
                continue
            if self._holding_loop not in (None, trial):
                continue
            if self.loop.blocked:
                running = [self._holding_loop] if self._holding_loop else self._calls.copy().values()
                steps = [one.current_step for one in running]
                where = faults.at(faults.frames_of_thread(self.loop.thread or 0), trial.run.settings.root)
                error = f"{self._timeout_error()}, blocking the event loop{where}"
                self.stuck = Stuck(steps=steps, error=error)
                return
            frames = faults.frames_of_thread(lane.thread.ident or 0) if lane.thread else []
            # The lane may have moved on to another trial since the copy was made.
            if self._calls.get(lane) is trial and (taken := self._calls.pop(lane, None)):
                self._give_up(lane, taken, frames)

    def _give_up(self, lane: Lane, trial: Trial, frames: faults.Frames) -> None:
        self._in_flight.leave(lane.number)
        where = faults.at(frames, trial.run.settings.root)
        outage = waits_for_model(trial) or faults.is_in_http_call(frames, lane.task)
        # A thread that still hangs somewhere else may hold the lock that this one waits for.
        self._hung = [(thread, place) for thread, place in self._hung if thread.is_alive()]
        held_up = bool(lane.thread and self._hung) and all(place != where for _, place in self._hung)
        if lane.thread and not held_up:
            self._hung.append((lane.thread, where))
        contended = self._time_out(lane, trial, where, held_up=held_up, outage=outage)
        self._abandoned += 1
        # What is left behind may spin on, or hold the main thread: a fresh worker takes the rest.
        if (
            lane.thread and (contended or self.rules.single_threaded)
        ) or self._abandoned % _MOST_ABANDONED == 0:
            self.work.closed = True
        _interrupt(lane)
        self.work.carry_on(trial)
        self._free.append(lane.number)

    def _time_out(
        self, lane: Lane, trial: Trial, where: str, *, held_up: bool = False, outage: bool = False
    ) -> bool:
        self._measure_contention()
        contended = held_up or self._contention - lane.contention_at_start > 0.2 * (self.rules.timeout or 0)
        if contended and self.rules.size > 1 and self.work.started > 1:
            trial.case_run.dropped = True
            self.contested.append(trial.case_run.position)
        trial.pending = faults.Imposed(self._timeout_error() + where)
        trial.pending.outage = outage
        return contended

    def _timeout_error(self) -> str:
        return f"TimeoutError: timed out after {self.rules.timeout:g} s"

    def _measure_contention(self) -> None:
        """Add up the time in which a trial could have been held back by another."""
        with self._measuring:
            now, used = time.perf_counter(), time.process_time()
            passed = now - self._measured[0]
            if passed >= 0.02:
                # A tenth, not the whole, since a crowded machine gives a spinning thread only its share.
                if used - self._measured[1] > passed / 10 or self.loop.blocked:
                    self._contention += passed
                self._measured = (now, used)

    def drop_trials(self) -> None:
        """Interrupt what is running. Trials that have a teardown ahead are queued again for that alone."""
        self.work.begin_no_more()
        for lane, trial in self._calls.copy().items():
            if trial.tearing_down:
                continue
            trial.case_run.dropped = True
            if self._calls.get(lane) is trial and self._calls.pop(lane, None) is not None:
                self._in_flight.leave(lane.number)
                _interrupt(lane)
                self._free.append(lane.number)
                self._abandoned += 1
                if trial.teardowns:
                    self.work.carry_on(trial)

    def call_on_own_thread(self, function: Callable[[], None]) -> None:
        """Have the thread that imported the eval call it, once that is free."""
        raise NotImplementedError

    def close(self) -> None:
        self.work.closed = True
        for lane in self._calls.copy():
            if trial := self._calls.pop(lane, None):
                trial.case_run.dropped = True
                _interrupt(lane)
        self.loop.stop()


def _interrupt(lane: Lane) -> None:
    if lane.cancel:
        lane.cancel()
    if (thread := lane.thread) and thread.is_alive():
        import ctypes

        # Takes effect at the thread's next line of Python, which ends a loop and follows a sleep.
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(thread.ident or 0), ctypes.py_object(Abandoned)
        )
