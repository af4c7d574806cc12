"""The link to a preloaded worker, which turns to a fresh one if what was preloaded does not fit the code."""

import threading
from collections.abc import Callable
from typing import NamedTuple

from mcp_evals.engine.executors.base import Inbox, Link
from mcp_evals.engine.executors.local import Origin
from mcp_evals.engine.executors.process import ProcessLink
from mcp_evals.worker.protocol import (
    Imported,
    Inspected,
    LibraryImport,
    Loaded,
    Outdated,
    Planned,
    Start,
    WorkerMessage,
)

_ANSWERS = (Loaded, Inspected, Planned)


class Lesson(NamedTuple):
    """What a worker's life says about what to preload next time."""

    imports: list[LibraryImport]
    # Without cases having run, the imports that they make are missing.
    ran_cases: bool
    outdated: bool


class ColdReasons:
    """Why an eval file's packages were not preloaded. A run says each reason that no earlier one has said."""

    def __init__(self) -> None:
        self._was_said: dict[str, bool] = {}

    def add(self, reason: str) -> None:
        if reason:
            self._was_said.setdefault(reason, False)

    def unsaid(self) -> list[str]:
        reasons = [reason for reason, was_said in self._was_said.copy().items() if not was_said]
        self._was_said |= dict.fromkeys(reasons, True)
        return [f"Packages are imported afresh, which is slower, since {reason}." for reason in reasons]


class WarmLink(Link):
    def __init__(
        self,
        worker: ProcessLink,
        origin: Origin,
        inbox: Inbox | None,
        learn: Callable[[Lesson], None],
        reasons: ColdReasons,
    ) -> None:
        super().__init__(inbox)
        self._origin = origin
        self._learn = learn
        self._reasons = reasons
        self._sent: list[WorkerMessage] = []
        self._answers = self._answers_to_skip = 0
        self._lesson = Lesson([], ran_cases=False, outdated=False)
        self._lock = threading.Lock()
        self._attach(worker)

    def _attach(self, worker: ProcessLink) -> None:
        self._worker = worker
        own_inbox, worker.inbox, worker.listener = worker.inbox, self.inbox, self._receive
        # One that cannot start may have said so already.
        while not own_inbox.empty():
            self.deliver(own_inbox.get()[1])

    @property
    def log(self) -> str:
        return self._worker.log

    def send(self, message: WorkerMessage) -> None:
        with self._lock:
            if isinstance(message, Start):
                self._lesson = self._lesson._replace(ran_cases=True)
            elif not self._lesson.ran_cases:
                self._sent.append(message)
            self._worker.send(message)

    def _receive(self, worker: Link, message: WorkerMessage) -> None:
        if worker is not self._worker:
            return
        if isinstance(message, Imported | Outdated):
            self._reasons.add(message.reason)
        if isinstance(message, Imported):
            self._lesson = self._lesson._replace(imports=message.imports)
        elif isinstance(message, Outdated):
            self._start_afresh()
        elif self._answers_to_skip and isinstance(message, _ANSWERS):
            self._answers_to_skip -= 1
        else:
            if isinstance(message, Planned):
                message.warnings += self._reasons.unsaid()
            self._answers += isinstance(message, _ANSWERS)
            self.deliver(message)

    def _start_afresh(self) -> None:
        """A worker that has begun its cases ends by itself, and the supervisor gives the rest to another."""
        with self._lock:
            self._lesson = self._lesson._replace(outdated=True)
            if self._lesson.ran_cases or self.closed:
                return
            outdated, self._answers_to_skip = self._worker, self._answers
            self._attach(self._origin.start())
            for message in self._sent:
                self._worker.send(message)
        threading.Thread(target=outdated.close, daemon=True).start()

    def close(self, grace: float = 0) -> None:
        with self._lock:
            was_closed, self.closed = self.closed, True
        self._worker.close(grace)
        if not was_closed:
            self._learn(self._lesson)
