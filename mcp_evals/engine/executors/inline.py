"""A worker as threads of the caller's own process, for scripts and notebooks."""

import asyncio
import contextvars
import os
import queue
import threading
from contextlib import suppress
from pathlib import Path

from mcp_evals.core.eval import Eval
from mcp_evals.engine.executors.base import Executor, Inbox, Link
from mcp_evals.project.settings import Settings
from mcp_evals.worker.lanes.event_loop import EventLoop
from mcp_evals.worker.protocol import Quit, WorkerExited, WorkerMessage
from mcp_evals.worker.session import Session

_LEAVING_S = 2
_ANSWER_S = 1.0
_loops: dict[int, asyncio.AbstractEventLoop] = {}


class _InlineLink(Link):
    def __init__(self, inbox: Inbox | None, definition: Eval, loop: asyncio.AbstractEventLoop | None) -> None:
        super().__init__(inbox)
        self._commands: queue.SimpleQueue[WorkerMessage] = queue.SimpleQueue()
        self._has_left = threading.Event()
        self.session = Session(self._commands, self.deliver, self._leave, definition, EventLoop(loop))

    def _leave(self) -> None:
        self._has_left.set()
        self.deliver(WorkerExited(code=0, log=""))

    def send(self, message: WorkerMessage) -> None:
        self._commands.put(message)

    def close(self, grace: float = 0) -> None:
        self.closed = True
        self.send(Quit())
        # The session takes its hooks out of the caller's libraries as it leaves.
        self._has_left.wait(_LEAVING_S)


class InlineExecutor(Executor):
    isolated = False

    def __init__(self, definition: Eval, loop: asyncio.AbstractEventLoop | None = None) -> None:
        self._definition = definition
        self._loop = loop
        # So that an override_flags block around the call reaches the task.
        self._context = contextvars.copy_context()
        self._last: Session | None = None

    def start(self, settings: Settings, file: Path, inbox: Inbox | None = None) -> Link:
        link = _InlineLink(inbox, self._definition, self._loop or _script_loop())
        link.session.plan = self._last.plan if self._last and inbox is not None else None
        self._last = link.session
        threading.Thread(target=self._context.copy().run, args=(link.session.serve,), daemon=True).start()
        return link


def _script_loop() -> asyncio.AbstractEventLoop:
    """The event loop that all of a script's `mcp_evals.run()` calls share, until a task blocks or closes it.

    An async client keeps connections that belong to the loop on which they were opened.
    """
    loop = _loops.get(os.getpid())
    if loop is None or not _answers(loop):
        loop = _loops[os.getpid()] = asyncio.new_event_loop()
        threading.Thread(target=_serve, args=(loop,), daemon=True, name="mcp-evals loop").start()
    return loop


def _answers(loop: asyncio.AbstractEventLoop) -> bool:
    answered = threading.Event()
    with suppress(RuntimeError):
        loop.call_soon_threadsafe(answered.set)
        return answered.wait(_ANSWER_S)
    return False


def _serve(loop: asyncio.AbstractEventLoop) -> None:
    asyncio.set_event_loop(loop)
    while not loop.is_closed():
        # sys.exit in a task that user code created would otherwise end the loop for every case.
        with suppress(SystemExit, KeyboardInterrupt):
            loop.run_forever()
