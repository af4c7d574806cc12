"""Workers forked from a preloaded process, for fronts that run many times: the server and watch mode."""

import json
import os
import select
import socket
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from mcp_evals.core.project import run_environment
from mcp_evals.core.settings import Settings
from mcp_evals.engine.executors.base import Executor, Inbox, Link
from mcp_evals.engine.executors.local import LocalExecutor
from mcp_evals.engine.executors.process import WORKER, ProcessLink
from mcp_evals.engine.installation import interpreter

_ALWAYS = (
    *(
        "ctypes",
        "csv",
        "traceback",
        "mcp_evals.engine.worker.lanes.async_tasks",
        "mcp_evals.engine.worker.process.keeper",
    ),
    *("mcp_evals.datasets.files", "mcp_evals.datasets.dataset", "mcp_evals.scorers.text"),
    *("mcp_evals.core.flag_schema", "mcp_evals.llm.calls", "mcp_evals.scorers.verdicts"),
)
# The interpreter, the project and its environment: a fork server serves only the ones it started with.
_Origin = tuple[str, Path, dict[str, str]]


def warm_executor() -> Executor:
    """macOS cannot safely fork a process that has loaded its system libraries, and Windows cannot fork."""
    return WarmExecutor() if sys.platform == "linux" else LocalExecutor()


class _ForkServer:
    def __init__(self, origin: _Origin, modules: frozenset[str]) -> None:
        self.origin = origin
        self.modules = modules
        self._packages: dict[str, float] | None = None
        self._socket, far = socket.socketpair()
        with far:
            # Our own modules first, since they set the switches that keep libraries offline.
            names = [*_ALWAYS, *sorted(modules, key=lambda name: not name.startswith("mcp_evals"))]
            self._process = subprocess.Popen(
                [origin[0], *WORKER, "fork-server", str(far.fileno()), *names],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[far.fileno()],
                cwd=origin[1],
                env=origin[2],
                start_new_session=True,
            )

    def ready(self, wait: float) -> bool:
        if self._packages is None and select.select([self._socket], [], [], wait)[0]:
            with suppress(OSError, ValueError), self._socket.makefile("rb") as lines:
                self._packages = _stamps(json.loads(lines.readline()))
        return self._packages is not None

    @property
    def outdated(self) -> bool:
        """True after it has died, or a package has been installed or removed."""
        changed = self._packages is not None and self._packages != _stamps(list(self._packages))
        return changed or self._process.poll() is not None

    def fork(self, ends: list[int]) -> None:
        socket.send_fds(self._socket, [b"f"], ends)

    def close(self) -> None:
        self._socket.close()
        self._process.kill()
        self._process.wait()


def _stamps(folders: Sequence[str]) -> dict[str, float]:
    return {folder: os.stat(folder).st_mtime for folder in folders if os.path.isdir(folder)}


class WarmExecutor(Executor):
    def __init__(self) -> None:
        self._cold = LocalExecutor()
        # At most two: the one in use, and its successor, which is loading more modules.
        self._servers: list[_ForkServer] = []
        self._needs: dict[Path, frozenset[str]] = {}
        self._lock = threading.Lock()
        self._closed = False

    def preload(self, settings: Settings, file: Path, modules: Sequence[str]) -> None:
        with self._lock, suppress(OSError):
            self._needs[file] = frozenset(modules)
            self._refresh(settings)

    def _refresh(self, settings: Settings) -> None:
        origin = (interpreter(settings), settings.root, run_environment(settings.root))
        for server in [s for s in self._servers if s.origin != origin or s.outdated]:
            self._drop(server)
        wanted = frozenset[str]().union(*self._needs.values())
        if not self._closed and not any(server.modules >= wanted for server in self._servers):
            for server in self._servers[1:]:
                self._drop(server)
            self._servers.append(_ForkServer(origin, wanted if self._servers else frozenset()))

    def _drop(self, server: _ForkServer) -> None:
        self._servers.remove(server)
        server.close()

    def start(self, settings: Settings, file: Path, inbox: Inbox | None = None) -> Link:
        with self._lock, suppress(OSError):
            self._refresh(settings)
            if len(self._servers) > 1:
                # A file that needs the slow imports gets them sooner by waiting than by making them again.
                needed = not self._needs.get(file, frozenset()) <= self._servers[0].modules
                if self._servers[1].ready(30 if needed else 0):
                    self._drop(self._servers[0])
            if self._servers and self._servers[0].ready(10):
                return ProcessLink(self._servers[0].fork, inbox)
        return self._cold.start(settings, file, inbox)

    def close(self) -> None:
        self._closed = True
        for server in self._servers:
            server.close()
