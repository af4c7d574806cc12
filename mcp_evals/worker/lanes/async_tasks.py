"""Lanes for an async task: each trial is an asyncio task, and sync scorers go to threads."""

import asyncio
import contextvars
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from mcp_evals.core.calling import Task
from mcp_evals.core.context import TRIAL
from mcp_evals.worker.lanes.base import Abandoned, Lane, Lanes
from mcp_evals.worker.trials import streams
from mcp_evals.worker.trials.calls import Callee, NextCall
from mcp_evals.worker.trials.trial import Trial

# A sync function that was this quick this many times in a row is called on the loop: a thread costs more.
_QUICK_S, _QUICK_CALLS = 0.001, 20


class AsyncLanes(Lanes):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._asyncio = self.loop.running(in_background=False)
        self._quick_calls: Counter[Callee] = Counter()
        self._sync_stays_on_loop = self.rules.single_threaded and not self.loop.borrowed

    def _wants_another(self) -> bool:
        return True

    def _open(self, lane: Lane) -> None:
        lane.cancel = lambda: self._asyncio.call_soon_threadsafe(lane.task.cancel)
        self._asyncio.call_soon_threadsafe(self._begin_trial, lane)

    def serve(self) -> None:
        self.loop.serve()

    def call_on_own_thread(self, function: Callable[[], None]) -> None:
        self._asyncio.call_soon_threadsafe(function)

    def _begin_trial(self, lane: Lane) -> None:
        # User code may cancel every task, even one that has not begun and so cannot catch it.
        def begin_again(_: object) -> None:
            self._begin_trial(lane)

        # Not by the loop's task factory, which user code may have made eager.
        lane.task = asyncio.Task(
            self._run(lane, begin_again), loop=self._asyncio, context=self._context.copy()
        )
        lane.task.add_done_callback(begin_again)

    async def _run(self, lane: Lane, unless_begun: Callable[[object], None]) -> None:
        lane.task.remove_done_callback(unless_begun)
        try:
            trial = self.work.take()
            if trial is None:
                self._retire(lane)
                return
            TRIAL.set(trial)
            answer = None
            while call := self._next_call(lane, trial, answer):
                function, error = call.function, None
                try:
                    if call.never_blocks or function.is_async:
                        answer = function(call.arguments)
                    else:
                        answer = await self._sync(lane, trial, call)
                    if not streams.is_settled(answer, trial):
                        answer = await streams.settle_async(answer, type(function) is Task, trial)
                except GeneratorExit:
                    raise
                except BaseException as raised:
                    error = raised
                if not self._returned(lane, trial, error):
                    return
        except Exception as problem:
            self._retire(lane, problem)
        else:
            self._begin_trial(lane)

    async def _sync(self, lane: Lane, trial: Trial, call: NextCall) -> Any:
        function = call.function
        if (
            call.on_the_task_s_thread
            or self._sync_stays_on_loop
            or self._quick_calls[function] >= _QUICK_CALLS
        ):
            try:
                return self._holding_the_loop(trial, call) if call.on_the_task_s_thread else self._timed(call)
            except RuntimeError as error:
                # It starts an event loop of its own, which it can do in a thread.
                if "event loop" not in str(error):
                    raise
                self._quick_calls[function] = 0
        done: Future[tuple[Any, BaseException | None]] = Future()
        done.set_running_or_notify_cancel()

        def in_thread() -> None:
            with suppress(Abandoned):
                try:
                    done.set_result((self._timed(call), None))
                except BaseException as error:
                    done.set_result((None, error))

        lane.thread = threading.Thread(target=contextvars.copy_context().run, args=(in_thread,), daemon=True)
        lane.thread.start()
        answer, raised = await asyncio.wrap_future(done)
        lane.thread = None
        if raised:
            raise raised
        return answer

    def _holding_the_loop(self, trial: Trial, call: NextCall) -> Any:
        """No other trial can go on meanwhile, so the time is taken off their clocks."""
        started, self._holding_loop = time.perf_counter(), trial
        try:
            return call.function(call.arguments)
        finally:
            held = time.perf_counter() - started
            for other in self._calls.copy().values():
                if other is not trial:
                    other.started += held
            self._holding_loop = None

    def _timed(self, call: NextCall) -> Any:
        started = time.perf_counter()
        answer = call.function(call.arguments)
        if time.perf_counter() - started < _QUICK_S:
            self._quick_calls[call.function] += 1
        else:
            self._quick_calls[call.function] = 0
        return answer
