"""Processes that have imported an eval's libraries ahead of its next run, and have never held user code."""

import socket
import subprocess
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import IO, Protocol, cast

from mcp_evals.engine.executors.local import Origin
from mcp_evals.engine.executors.process import WORKER, ProcessLink
from mcp_evals.support.errors import EvalsError
from mcp_evals.worker import protocol
from mcp_evals.worker.protocol import LibraryImport, Preload, Preloaded

# Waiting for imports that are under way is quicker than making them again, unless they hang.
_PATIENCE_S = 30
# Forking at once would slow the reply of the run that has just ended.
_AFTER_REPLY_S = 0.05


class Spare(Protocol):
    def take(self) -> ProcessLink | None:
        """A worker, or None if it has none to give just now."""

    def replenish(self) -> None:
        """Get ready for the next run, now that a worker has ended."""

    def close(self) -> None: ...


class Standby:
    """A worker that waits for its one run. It needs no fork."""

    def __init__(self, origin: Origin, imports: Sequence[LibraryImport]) -> None:
        self._origin = origin
        self._imports = imports
        self._waiting: ProcessLink | None = None
        self.replenish()

    def take(self) -> ProcessLink | None:
        link, self._waiting = self._waiting, None
        return link if link and not link.has_ended else None

    def replenish(self) -> None:
        if self._waiting is None:
            self._waiting = self._origin.start()
            self._waiting.send(Preload(imports=self._imports))

    def close(self) -> None:
        if link := self.take():
            link.close()


class ForkServer:
    """Forks any number of workers, the next of them ahead of its run.

    If the libraries do not bear forking, a `Standby` takes its place.
    """

    def __init__(self, origin: Origin, imports: Sequence[LibraryImport]) -> None:
        self._origin = origin
        self._imports = imports
        self._standby: Standby | None = None
        self._waiting: ProcessLink | None = None
        self._socket, far = socket.socketpair()
        with far:
            self._process = subprocess.Popen(
                [origin.python, *WORKER, "fork-server", str(far.fileno()), origin.role],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[far.fileno()],
                cwd=origin.root,
                env=dict(origin.environment),
                start_new_session=True,
            )
        self._closed = False
        self._deciding = threading.Lock()
        self._decided = threading.Event()
        threading.Thread(target=self._preload, daemon=True).start()

    def _preload(self) -> None:
        answer = None
        with suppress(OSError, ValueError), self._socket.makefile("rwb") as stream:
            protocol.write(cast(IO[bytes], stream), Preload(imports=self._imports))
            answer = protocol.read(cast(IO[bytes], stream))
        with self._deciding, suppress(EvalsError):
            if isinstance(answer, Preloaded) and not answer.can_fork and not self._closed:
                self._end_process()
                self._standby = Standby(self._origin, self._imports)
        self._decided.set()

    def take(self) -> ProcessLink | None:
        if not self._decided.wait(_PATIENCE_S):
            return None
        if self._standby:
            return self._standby.take()
        with self._deciding:
            link, self._waiting = self._waiting, None
        return link if link and not link.has_ended else self._forked()

    def _forked(self) -> ProcessLink | None:
        with suppress(OSError):
            if self._process.poll() is None:
                return ProcessLink(self._fork, None)
        return None

    def _fork(self, ends: list[int]) -> None:
        socket.send_fds(self._socket, [b"f"], ends)

    def replenish(self) -> None:
        if self._standby:
            self._standby.replenish()
        elif self._decided.is_set():
            timer = threading.Timer(_AFTER_REPLY_S, self._fork_ahead)
            timer.daemon = True
            timer.start()

    def _fork_ahead(self) -> None:
        with self._deciding:
            if not (self._closed or self._waiting):
                self._waiting = self._forked()

    def _end_process(self) -> None:
        self._process.kill()
        self._process.wait()
        self._socket.close()

    def close(self) -> None:
        with self._deciding:
            self._closed = True
            self._end_process()
            if self._standby:
                self._standby.close()
            if self._waiting:
                self._waiting.close()
