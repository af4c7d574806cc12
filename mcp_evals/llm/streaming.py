"""Hands a streamed reply to its caller piece by piece, and accounts for one that the caller leaves."""

import asyncio
import queue
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import suppress

from mcp_evals.core.context import acting_as, current_role, current_trial, off_the_clock
from mcp_evals.llm import dispatch
from mcp_evals.support.delegation import next_from

# A stream that is left this close to its end is read to it, so that its tokens are known.
_READ_ON_S = 0.1


class _OpenStream:
    """A call under way. If its caller never closes it, the engine does at the end of the step."""

    def __init__(self, request: dispatch.Request, put: Callable[[str | None], None]) -> None:
        self.read_on: Callable[[], bool] | None = self.wait_briefly
        self.read_on_async: Callable[[], Awaitable[None]] | None = self.wait_briefly_async
        self._ended = threading.Event()
        self._was_left = False
        self._trial = current_trial()
        request.on_text, request.on_end = put, self._ended.set
        # The call may end after the scorers have begun, and is still the task's.
        with acting_as(current_role()):
            self.future = dispatch.submit(request)
        self.future.add_done_callback(lambda _: put(None))
        if self._trial:
            self._trial.note_open_call(self)

    def wait_briefly(self) -> bool:
        if not self._was_left and not self._ended.is_set():
            self._was_left = True
            with off_the_clock():
                self._ended.wait(_READ_ON_S)
        return True

    async def wait_briefly_async(self) -> None:
        if not self._ended.is_set():
            await asyncio.to_thread(self.wait_briefly)

    def finish(self) -> None:
        """End the call, and wait until it has been charged."""
        if self.future.cancel():
            self._ended.wait(1)
        if self._trial:
            self._trial.note_finished_call(self)


def pieces(request: dispatch.Request) -> Iterator[str]:
    """The reply's text as it arrives."""
    arrived: queue.SimpleQueue[str | None] = queue.SimpleQueue()
    stream = _OpenStream(request, arrived.put)
    try:
        while (piece := next_from(arrived)) is not None:
            yield piece
        stream.future.result()
    finally:
        stream.wait_briefly()
        stream.finish()


async def async_pieces(request: dispatch.Request) -> AsyncIterator[str]:
    """As `pieces`, for async code."""
    arrived: asyncio.Queue[str | None] = asyncio.Queue()
    loop = asyncio.get_running_loop()

    def put(piece: str | None) -> None:
        # The caller's loop may have closed with the stream still open.
        with suppress(RuntimeError):
            loop.call_soon_threadsafe(arrived.put_nowait, piece)

    stream = _OpenStream(request, put)
    try:
        while (piece := await arrived.get()) is not None:
            yield piece
        stream.future.result()
    except GeneratorExit:
        await stream.wait_briefly_async()
        raise
    finally:
        stream.finish()
