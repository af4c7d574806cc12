"""The line to a worker process on this machine."""

import os
import queue
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import IO

from mcp_evals.engine.executors.base import Inbox, Link
from mcp_evals.engine.executors.library_routing import LibraryRouter
from mcp_evals.support.errors import SettingsError
from mcp_evals.support.scratch import remove_scratch_of
from mcp_evals.worker import protocol
from mcp_evals.worker.protocol import LibraryRequest, WorkerExited, WorkerMessage

# -P keeps the working folder off the path until our own imports are done.
WORKER = ("-P", "-m", "mcp_evals.worker")
_LOG_BYTES = 16_000

# Starts a worker on these descriptors: commands, messages, log and, on POSIX, lifeline.
Launch = Callable[[list[int]], "subprocess.Popen[bytes] | None"]


def launcher(python: Path, root: Path, environment: Mapping[str, str], role: str) -> Launch:
    """`role` is one that `mcp_evals.worker.__main__` knows."""

    def launch(ends: list[int]) -> "subprocess.Popen[bytes]":
        try:
            return subprocess.Popen(
                [python, *WORKER, role, *map(str, ends[3:])],
                stdin=ends[0],
                stdout=ends[1],
                stderr=ends[2],
                pass_fds=ends[3:],
                cwd=root,
                env=environment,
                # Ctrl-C is for the front, which stops workers in good order.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as problem:
            raise SettingsError(
                f"Cannot start {python}: {problem.strerror}. Check the python setting in mcp-evals.toml."
            ) from None

    return launch


class ProcessLink(Link):
    def __init__(
        self,
        launch: Launch,
        inbox: Inbox | None,
        *,
        kept: bool = hasattr(os, "fork"),
        listener: Callable[[Link, WorkerMessage], None] | None = None,
    ) -> None:
        """With `kept` it has a keeper. A `listener` gets its messages in place of the inbox."""
        super().__init__(inbox)
        self.listener = listener
        self._environment: dict[str, str] = {}
        (their_commands, commands), (messages, their_messages), (log, their_log) = (
            os.pipe(),
            os.pipe(),
            os.pipe(),
        )
        theirs = [their_commands, their_messages, their_log]
        self._lifeline: socket.socket | None = None
        if kept:
            self._lifeline, far = socket.socketpair()
            theirs.append(far.detach())
        try:
            self._process = launch(theirs)
        except BaseException:
            for descriptor in (commands, messages, log):
                os.close(descriptor)
            raise
        finally:
            for descriptor in theirs:
                os.close(descriptor)
        self._log = b""
        self._gone = threading.Event()
        self._outbox: queue.SimpleQueue[WorkerMessage | None] = queue.SimpleQueue()
        _thread(self._write, os.fdopen(commands, "wb"))
        _thread(self._await_end, _thread(self._read, os.fdopen(messages, "rb")), _thread(self._drain, log))

    def send(self, message: WorkerMessage) -> None:
        """Never blocks, even if the worker has stopped reading."""
        self._outbox.put(message)

    def _write(self, stream: IO[bytes]) -> None:
        with suppress(OSError), stream:
            while message := self._outbox.get():
                protocol.write(stream, message)

    def _read(self, stream: IO[bytes]) -> None:
        with stream:
            while message := protocol.read(stream):
                if isinstance(message, LibraryRequest):
                    self._delegate(message)
                else:
                    self.deliver(message)

    def deliver(self, message: WorkerMessage) -> None:
        if self.listener:
            self.listener(self, message)
        else:
            super().deliver(message)

    def _delegate(self, request: LibraryRequest) -> None:
        if request.environment is not None:
            self._environment = request.environment
        if request.action == "begin":
            (_ASYNC_LIBRARIES if request.is_async else _SYNC_LIBRARIES).begin(
                self, request, self._environment
            )
        else:
            for router in _ROUTERS:
                router.follow_up(self, request)

    @property
    def has_ended(self) -> bool:
        return self._gone.is_set()

    def _drain(self, log: int) -> None:
        while data := os.read(log, 1 << 16):
            self._log = (self._log + data)[-_LOG_BYTES:]
        os.close(log)

    def _await_end(self, reader: threading.Thread, drainer: threading.Thread) -> None:
        code, worker = None, None
        if self._lifeline:
            with suppress(OSError), self._lifeline.makefile("rb") as lines:
                # The keeper has done its duties by its second line, and its own exit takes milliseconds more.
                worker, code = [*map(int, islice(lines, 2)), None, None][:2]
            self._lifeline.close()
        if worker and code is None and sys.platform != "win32":
            # The keeper was killed, so its last duty falls to us.
            code = -signal.SIGKILL
            with suppress(OSError):
                os.killpg(worker, signal.SIGKILL)
            remove_scratch_of(worker)
        if self._process:
            own_code = self._process.wait()
            code = own_code if code is None else code
            if not self._lifeline:
                remove_scratch_of(self._process.pid)
        self._gone.set()
        self._outbox.put(None)
        # A stray child may hold the pipes open, but while rows are still being stored we wait.
        for _ in range(20):
            reader.join(0.1)
            while reader.is_alive() and not self.closed and not self.inbox.empty():
                reader.join(0.1)
        drainer.join(0.2)
        if self._environment:
            for router in _ROUTERS:
                router.worker_ended(self)
        self.deliver(WorkerExited(code=code, log=self.log))

    @property
    def log(self) -> str:
        return self._log.decode(errors="replace")

    def close(self, grace: float = 0) -> None:
        self.closed = True
        if self._gone.wait(grace):
            return
        if self._lifeline:
            with suppress(OSError):
                self._lifeline.shutdown(socket.SHUT_WR)
        elif self._process:
            if sys.platform == "win32":
                subprocess.run(["taskkill", "/T", "/F", "/PID", str(self._process.pid)], capture_output=True)
            self._process.kill()
        self._gone.wait(5)


def worker_role(has_our_libraries: bool) -> str:
    return "worker-with-libraries" if has_our_libraries else "worker"


def _start_library_process(listener: Callable[[Link, WorkerMessage], None]) -> Link:
    # Not in the project, which it would keep from being removed on Windows.
    launch = launcher(Path(sys.executable), Path(sys.prefix), os.environ, "libraries")
    return ProcessLink(launch, None, kept=False, listener=listener)


# Two processes, so that parsing a file, or hanging on one, never holds up calls to models.
_ROUTERS = _SYNC_LIBRARIES, _ASYNC_LIBRARIES = [LibraryRouter(_start_library_process) for _ in range(2)]


def _thread(target: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=target, args=arguments, daemon=True)
    thread.start()
    return thread
