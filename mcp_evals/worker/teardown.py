"""Sets up the fixtures of a whole run, and ends a worker's work so that every teardown happens."""

import inspect
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from mcp_evals.core.context import RunContext
from mcp_evals.core.fixture import Fixture
from mcp_evals.support.errors import HarnessError
from mcp_evals.worker import faults
from mcp_evals.worker.lanes.base import Lanes
from mcp_evals.worker.trials.fixtures import SetUp, Teardown

if TYPE_CHECKING:
    from concurrent.futures import Future

# For all teardowns together once the run is over, and for the importing thread to take one up.
_TEARDOWN_S, _OWN_THREAD_S = 30.0, 0.5
_TICK_S = 0.01


class RunTeardown:
    def __init__(self, run: RunContext, lanes: Lanes, alive: Callable[[], None]) -> None:
        """`alive` tells the front that the worker is still busy with this."""
        self._run = run
        self._lanes = lanes
        self._alive = alive
        self._teardowns: list[Teardown] = []
        # The first teardown that failed once the trials were over.
        self.failure: str | None = None

    def set_up(self, fixtures: Sequence[Fixture]) -> dict[str, Any]:
        """The values of those that last for the run. It is called on the thread that imported them."""
        values: dict[str, Any] = {}
        for fixture in (one for one in fixtures if one.scope == "run"):
            try:
                made = SetUp(fixture, self._teardowns.append)(values)
                (values[fixture.name],) = (
                    self._lanes.loop.wait_for(made) if inspect.isawaitable(made) else made
                )
            except Exception as error:
                self._undo_set_up()
                problem = faults.headline(error)
                raise HarnessError(f"The fixture {fixture.name} failed: {problem}").with_traceback(
                    error.__traceback__
                ) from None
        self._lanes.inherit_context()
        return values

    def _undo_set_up(self) -> None:
        for teardown in reversed(self._teardowns):
            with suppress(Exception):
                if inspect.isawaitable(ending := teardown.function()):
                    self._lanes.loop.wait_for(ending)

    def finish(self) -> None:
        """Tear down the trials that were cut off, and then the run's own fixtures."""
        lanes, unfinished = self._lanes, self._lanes.work.to_tear_down
        if not (unfinished or self._teardowns):
            return
        deadline = time.monotonic() + _TEARDOWN_S
        while (unfinished or lanes.busy) and not lanes.stuck and time.monotonic() < deadline:
            lanes.drop_trials()
            lanes.watch()
            lanes.open_lanes()
            self._alive()
            time.sleep(_TICK_S)
        # With a blocked event loop no lane can run, and only sync teardowns are still possible.
        left = [teardown for trial in list(unfinished) for teardown in trial.teardowns]
        for teardown in reversed([*self._teardowns, *left]):
            if lanes.stuck and teardown.is_async:
                self._run.warn(f"{teardown.name} was not torn down, because a case blocked the event loop.")
                continue
            try:
                self._call(teardown, deadline)
            except BaseException as error:
                problem = faults.describe(error, self._run.settings.root)
                failure = f"{teardown.name} failed in its teardown: {problem}"
                # The case that blocked the loop has the error, and the run goes on in another worker.
                if lanes.stuck:
                    self._run.warn(failure)
                else:
                    self.failure = self.failure or failure

    def _call(self, teardown: Teardown, deadline: float) -> None:
        done = self._begin_async(teardown) if teardown.is_async else self._begin_sync(teardown)
        while not done.done():
            if time.monotonic() > deadline:
                raise TimeoutError(f"teardown took over {_TEARDOWN_S:g} s")
            self._alive()
            time.sleep(_TICK_S / 10)
        done.result()

    def _begin_async(self, teardown: Teardown) -> "Future[Any]":
        import asyncio

        return asyncio.run_coroutine_threadsafe(teardown.function(), self._lanes.loop.running())

    def _begin_sync(self, teardown: Teardown) -> "Future[Any]":
        from concurrent.futures import Future

        done: Future[Any] = Future()
        taken = threading.Lock()

        def call() -> None:
            if taken.acquire(blocking=False):
                try:
                    done.set_result(teardown.function())
                except BaseException as error:
                    done.set_exception(error)

        self._lanes.call_on_own_thread(call)
        # That thread may be stuck in a task.
        otherwise = threading.Timer(_OWN_THREAD_S, call)
        otherwise.daemon = True
        otherwise.start()
        return done
