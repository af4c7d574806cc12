"""The one event loop that a run's async code shares. asyncio is imported only if there is such code."""

import threading
import time
from collections.abc import Awaitable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

_PULSE = 0.05


class EventLoop:
    def __init__(self, borrowed: "AbstractEventLoop | None" = None) -> None:
        """`borrowed` is the running loop of a caller of `arun`."""
        self.borrowed = borrowed is not None
        self.thread: int | None = None
        self._loop = borrowed
        self._last_pulse: float | None = None
        self._started = self._stopped = False
        self._lock = threading.Lock()

    def _get(self) -> "AbstractEventLoop":
        if self._loop is None:
            import asyncio

            self._loop = asyncio.new_event_loop()
        return self._loop

    def wait_for(self, awaitable: Awaitable[Any]) -> Any:
        """Await something before the run begins."""
        if not self.borrowed:
            return self._get().run_until_complete(awaitable)
        import asyncio

        async def wait() -> Any:
            return await awaitable

        return asyncio.run_coroutine_threadsafe(wait(), self._get()).result()

    def running(self, *, in_background: bool = True) -> "AbstractEventLoop":
        """The loop. Without `in_background`, the caller will `serve` it."""
        with self._lock:
            loop = self._get()
            if not self._started:
                self._started = True
                loop.call_soon_threadsafe(self._pulse)
                if in_background and not self.borrowed:
                    threading.Thread(target=self.serve, daemon=True, name="mcp-evals loop").start()
        return loop

    def serve(self) -> None:
        if self.borrowed:
            return
        import asyncio

        loop = self._get()
        asyncio.set_event_loop(loop)
        while not self._stopped:
            # sys.exit in a task that user code created would otherwise end the loop for every case.
            with suppress(SystemExit, KeyboardInterrupt):
                loop.run_forever()
        loop.close()

    def _pulse(self) -> None:
        self._last_pulse, self.thread = time.perf_counter(), threading.get_ident()
        if not self._stopped:
            self._get().call_later(_PULSE, self._pulse)

    @property
    def blocked(self) -> bool:
        return self._last_pulse is not None and time.perf_counter() - self._last_pulse > 3 * _PULSE

    def stop(self) -> None:
        self._stopped = True
        if self._loop and not self.borrowed:
            with suppress(RuntimeError):
                if self._started:
                    self._loop.call_soon_threadsafe(self._loop.stop)
                else:
                    self._loop.close()
