"""A worker as threads of the caller's own process, for scripts and notebooks."""

import contextvars
import queue
import threading
from pathlib import Path
from typing import TYPE_CHECKING

from mcp_evals.core.eval import Eval
from mcp_evals.engine.executors.base import Executor, Inbox, Link
from mcp_evals.engine.executors.script_loop import script_loop
from mcp_evals.project.settings import Settings
from mcp_evals.worker.lanes.event_loop import EventLoop
from mcp_evals.worker.protocol import Quit, WorkerExited, WorkerMessage
from mcp_evals.worker.session import Session

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

_LEAVING_S = 2


class _InlineLink(Link):
    def __init__(self, inbox: Inbox | None, definition: Eval, loop: "AbstractEventLoop | None") -> None:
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

    def __init__(self, definition: Eval, loop: "AbstractEventLoop | None" = None) -> None:
        self._definition = definition
        self._loop = loop
        # So that an override_flags block around the call reaches the task.
        self._context = contextvars.copy_context()
        self._last: Session | None = None

    def start(self, settings: Settings, file: Path, inbox: Inbox | None = None) -> Link:
        link = _InlineLink(inbox, self._definition, self._loop or script_loop())
        link.session.plan = self._last.plan if self._last and inbox is not None else None
        self._last = link.session
        threading.Thread(target=self._context.copy().run, args=(link.session.serve,), daemon=True).start()
        return link
