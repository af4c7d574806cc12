"""Lanes for a sync task: a thread each."""

import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from mcp_evals.core.calling import Task
from mcp_evals.core.context import TRIAL
from mcp_evals.worker.lanes.base import Abandoned, Lane, Lanes
from mcp_evals.worker.trials import streams
from mcp_evals.worker.trials.trial import Trial

# Calls quicker than this gain nothing from more threads, which would only fight over the interpreter.
_QUICK_S = 0.0003
# A lane that runs this many such calls in a row leaves the work to the others.
_QUICK_CALLS = 100


class ThreadLanes(Lanes):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._for_own_thread: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()

    def _wants_another(self) -> bool:
        """Judged by time inside user code, so that waiting for the history's disk opens no thread."""
        return not self.busy or any(trial.elapsed() > _QUICK_S for trial in self._calls.copy().values())

    def _open(self, lane: Lane) -> None:
        if self.rules.single_threaded and not self._abandoned:
            self.call_on_own_thread(lambda: self._work(lane))
        else:
            threading.Thread(target=self._work, args=(lane,), daemon=True, name="mcp-evals lane").start()

    def serve(self) -> None:
        while True:
            # It may arrive after the call that it was meant for has returned by itself.
            with suppress(Abandoned):
                function = self._for_own_thread.get()
                if function is None:
                    return
                function()

    def call_on_own_thread(self, function: Callable[[], None]) -> None:
        self._for_own_thread.put(function)

    def close(self) -> None:
        super().close()
        self._for_own_thread.put(None)

    def _work(self, lane: Lane) -> None:
        lane.thread = threading.current_thread()
        self._threads.add(threading.get_ident())
        with suppress(Abandoned):
            try:
                while (lane.quick_calls < _QUICK_CALLS or self.busy == 1) and (trial := self.work.take()):
                    if not self._context.copy().run(self._run, lane, trial):
                        return
            except Exception as problem:
                self._retire(lane, problem)
            else:
                self._retire(lane)

    def _run(self, lane: Lane, trial: Trial) -> bool:
        TRIAL.set(trial)
        answer = None
        while call := self._next_call(lane, trial, answer):
            function, error = call.function, None
            from_task = type(function) is Task
            try:
                answer = function(call.arguments)
                if streams.needs_loop(answer, from_task):
                    answer, error = self._on_loop(lane, streams.settle_async(answer, from_task, trial))
                else:
                    answer = streams.settle(answer, from_task, trial)
            except BaseException as raised:
                error = raised
            lane.quick_calls = lane.quick_calls + 1 if trial.elapsed() < _QUICK_S else 0
            if not self._returned(lane, trial, error):
                return False
        return True

    def _on_loop(self, lane: Lane, coroutine: Any) -> tuple[Any, BaseException | None]:
        import asyncio

        async def outcome() -> tuple[Any, BaseException | None]:
            try:
                return await coroutine, None
            except BaseException as error:
                return None, error

        future = asyncio.run_coroutine_threadsafe(outcome(), self.loop.running())
        lane.cancel = future.cancel
        try:
            return future.result()
        finally:
            lane.cancel = None
