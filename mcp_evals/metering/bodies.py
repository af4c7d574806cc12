"""Passes a reply's bytes to the application as they arrive, and shows them to the call's meter.

A stream's token counts come at its end. So when the application stops reading early, we read on for a
moment: enough for a reply that is all but finished, and too little to keep a model generating.
"""

import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import TYPE_CHECKING, Self

from mcp_evals.core.context import off_the_clock
from mcp_evals.metering.watched_call import WatchedCall

if TYPE_CHECKING:
    import asyncio

READ_ON_S = 0.1


class _Body:
    def __init__(self, call: WatchedCall) -> None:
        self._call = call
        self._unread: deque[bytes] = deque()
        self._has_ended = False
        self._error: BaseException | None = None

    def _arrived(self, chunk: bytes | None) -> None:
        """None is the end."""
        self._has_ended = chunk is None
        if passed := self._call.ended() if chunk is None else self._call.received(chunk):
            self._unread.append(passed)

    def _failed(self, error: BaseException) -> None:
        self._has_ended, self._error = True, error
        self._call.finish(error)

    def _next_unread(self, at_end: type[Exception]) -> bytes:
        if self._unread:
            return self._unread.popleft()
        error, self._error = self._error, None
        raise error or at_end

    @property
    def _lacks_its_end(self) -> bool:
        return not self._has_ended and self._call.awaits_more()


class SyncBody(_Body):
    """An iterator over a reply's chunks. `close` releases the connection."""

    def __init__(self, call: WatchedCall, chunks: Iterator[bytes], close: Callable[[], None]) -> None:
        super().__init__(call)
        self._chunks = chunks
        self._close = close
        self._reading = threading.Lock()
        self._reader: threading.Thread | None = None
        self._is_closed = False
        call.read_on = self._read_on

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> bytes:
        with self._reading:
            while not (self._unread or self._has_ended):
                self._read()
        return self._next_unread(StopIteration)

    def _read(self) -> None:
        try:
            chunk = next(self._chunks, None)
        except BaseException as error:
            self._failed(error)
        else:
            self._arrived(chunk)

    def read_ahead(self, until: float = float("inf")) -> None:
        """Read what the application has not asked for yet, and keep it for when it does."""
        with self._reading:
            while not self._has_ended and time.monotonic() < until:
                self._read()

    def _read_on(self) -> bool:
        """False if the application is itself waiting for the next chunk."""
        if self._reader is None and self._reading.locked():
            return False
        if self._reader is None and self._lacks_its_end:
            # In a thread, since a read that blocks cannot be given up.
            self._reader = threading.Thread(target=self._read_briefly, daemon=True, name="mcp-evals stream")
            with off_the_clock():
                self._reader.start()
                self._reader.join(READ_ON_S)
        return True

    def _read_briefly(self) -> None:
        self.read_ahead(time.monotonic() + READ_ON_S)
        if self._is_closed:
            self._close()

    def close(self) -> None:
        if self._is_closed:
            return
        self._read_on()
        self._call.finish()
        self._is_closed = True
        # A socket must not be closed under a thread that reads it, so that thread closes it.
        if not (self._reader and self._reading.locked()):
            self._close()


class AsyncBody(_Body):
    """An async iterator over a reply's chunks. `aclose` releases the connection."""

    def __init__(
        self, call: WatchedCall, chunks: AsyncIterator[bytes], close: Callable[[], Awaitable[None]]
    ) -> None:
        super().__init__(call)
        self._chunks = chunks
        self._close = close
        self._is_reading = False
        self._reader: asyncio.Task[None] | None = None
        self._loop = _running_loop()
        call.read_on = lambda: not self._is_reading or self._reader is not None
        call.read_on_async = self._read_on

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> bytes:
        if self._reader and not self._unread:
            await self._reader
        while not (self._unread or self._has_ended):
            await self._read()
        return self._next_unread(StopAsyncIteration)

    async def _read(self) -> None:
        self._is_reading = True
        try:
            chunk = await anext(self._chunks, None)
        except Exception as error:
            self._failed(error)
        except BaseException as cancellation:
            self._failed(cancellation)
            raise
        else:
            self._arrived(chunk)
        finally:
            self._is_reading = False

    async def read_ahead(self, until: float = float("inf")) -> None:
        """Read what the application has not asked for yet, and keep it for when it does."""
        while not self._has_ended and time.monotonic() < until:
            await self._read()

    async def _read_on(self) -> None:
        import asyncio

        if self._loop is None or self._loop is not _running_loop():
            return
        if self._reader is None and not self._is_reading and self._lacks_its_end:
            self._reader = asyncio.create_task(self.read_ahead(time.monotonic() + READ_ON_S))
        if self._reader and not self._reader.done():
            with off_the_clock():
                await asyncio.wait([self._reader], timeout=READ_ON_S)

    async def aclose(self) -> None:
        try:
            await self._read_on()
            self._call.finish()
            await self._stop_reader()
        finally:
            self._call.finish()
            if self._reader:
                self._reader.cancel()
            await self._close()

    async def _stop_reader(self) -> None:
        """A stream cannot be closed while another task is reading it."""
        import asyncio

        if self._reader and self._loop is _running_loop() and self._reader.cancel():
            await asyncio.wait([self._reader])


def _running_loop() -> "asyncio.AbstractEventLoop | None":
    """None under another library than asyncio, such as trio."""
    import asyncio

    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None
