"""The front's end of delegation: passes workers' calls to a library process, and the answers back."""

import itertools
import threading
from collections.abc import Callable
from dataclasses import dataclass

from mcp_evals.engine import deaths
from mcp_evals.engine.executors.base import Link
from mcp_evals.support import limits
from mcp_evals.support.delegation import CallAnswer
from mcp_evals.support.errors import EvalsError
from mcp_evals.support.pickling import pack
from mcp_evals.worker.protocol import LibraryAnswer, LibraryRequest, WorkerExited, WorkerMessage

# Starts a library process whose messages go to this listener.
StartProcess = Callable[[Callable[[Link, WorkerMessage], None]], Link]


@dataclass
class _Pending:
    worker: Link
    request: LibraryRequest
    environment: dict[str, str]
    has_answered: bool = False


class LibraryRouter:
    """One library process, started when it is first needed and shared by all workers of this front."""

    def __init__(self, start: StartProcess) -> None:
        self._start = start
        self._process: Link | None = None
        self._environment: dict[str, str] | None = None
        self._numbers = itertools.count()
        # By the number that the library process knows; and that number by the worker's own.
        self._pending: dict[int, _Pending] = {}
        self._numbers_of: dict[tuple[Link, int], int] = {}
        self._idle_timer: threading.Timer | None = None
        self._lock = threading.RLock()

    def begin(self, worker: Link, request: LibraryRequest, environment: dict[str, str]) -> None:
        with self._lock:
            number = self._numbers_of[worker, request.number] = next(self._numbers)
            self._pending[number] = _Pending(worker, request, environment)
            self._send(number)

    def _send(self, number: int) -> None:
        pending = self._pending[number]
        if self._process is None:
            self._process, self._environment = self._start(self._receive), None
        changed = None if pending.environment is self._environment else pending.environment
        self._environment = pending.environment
        self._process.send(pending.request.replace(number=number, environment=changed))

    def follow_up(self, worker: Link, request: LibraryRequest) -> None:
        with self._lock:
            number = self._numbers_of.get((worker, request.number))
            if number is None or self._process is None:
                return
            self._process.send(request.replace(number=number))
            if request.action == "end":
                given_up = self._forget(number)
                if not given_up.request.is_async and not given_up.has_answered:
                    # A thread cannot be stopped, and one that never returns would hold up every later run.
                    self._replace_process("it was restarted, since another call into it hung")

    def worker_ended(self, worker: Link) -> None:
        with self._lock:
            for own in [own for link, own in self._numbers_of if link is worker]:
                self.follow_up(worker, LibraryRequest(number=own, action="end"))
            if self._idle_timer:
                self._idle_timer.cancel()
            if self._process:
                self._idle_timer = threading.Timer(limits.IDLE_S, self._end_if_idle)
                self._idle_timer.daemon = True
                self._idle_timer.start()

    def _end_if_idle(self) -> None:
        with self._lock:
            if not self._pending:
                self._replace_process("it was idle")

    def _forget(self, number: int) -> _Pending:
        pending = self._pending.pop(number)
        del self._numbers_of[pending.worker, pending.request.number]
        return pending

    def _replace_process(self, why: str, *, may_repeat: bool = True) -> None:
        old, self._process = self._process, None
        if old:
            threading.Thread(target=old.close, daemon=True).start()
        for number, pending in list(self._pending.items()):
            if may_repeat and not pending.has_answered:
                self._send(number)
            else:
                error = EvalsError(f"The process that runs mcp-evals' own libraries failed: {why}.")
                self._pass_on(number, CallAnswer("raised", pack(error)))

    def _receive(self, process: Link, message: WorkerMessage) -> None:
        with self._lock:
            if process is not self._process:
                return
            if isinstance(message, WorkerExited):
                self._replace_process(
                    f"it {deaths.how(message.code)}. {message.log[-300:]}", may_repeat=False
                )
            elif isinstance(message, LibraryAnswer) and message.number in self._pending:
                self._pass_on(message.number, message.outcome)

    def _pass_on(self, number: int, outcome: CallAnswer) -> None:
        pending = self._pending[number] if outcome.kind == "items" else self._forget(number)
        pending.has_answered = True
        pending.worker.send(LibraryAnswer(number=pending.request.number, outcome=outcome))
