"""Workers on a Dask cluster.

Each is an ordinary worker process there, so timeouts and crashes cost one case.
"""

import os
import queue
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from mcp_evals.engine.deaths import killed_from_outside
from mcp_evals.engine.executors import relay
from mcp_evals.engine.executors.base import Executor, Inbox, Link
from mcp_evals.engine.executors.bundle import pack_project
from mcp_evals.project.root import relative, run_environment
from mcp_evals.project.settings import Settings
from mcp_evals.support.errors import UsageError
from mcp_evals.worker import protocol
from mcp_evals.worker.in_flight import LastSeen
from mcp_evals.worker.protocol import Load, WorkerExited, WorkerMessage

_PATIENCE_S = 10


class ClusterExecutor(Executor):
    remote = True

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise UsageError(
                f"A cluster needs the cluster extra. Run: {sys.executable} -m pip install distributed"
            ) from None
        self._links: list[_ClusterLink] = []
        self._bundle = b""
        try:
            connect: Any = distributed.Client
            self.client = connect(address, timeout=_PATIENCE_S, set_as_default=False)
        except (OSError, ValueError) as problem:
            raise UsageError(
                f"Cannot reach a Dask scheduler at {address} ({problem}). Check the address."
            ) from None
        try:
            self.size = self._usable_workers(address)
        except BaseException:
            self.client.close()
            raise

    def _usable_workers(self, address: str) -> int:
        # A lambda travels as code, so it runs even where mcp-evals is missing.
        versions = self.client.run(
            lambda: __import__("mcp_evals.worker.protocol", fromlist=["_"]).VERSION, on_error="return"
        )
        if not versions:
            raise UsageError(
                f"The cluster at {address} has no workers. Start some with: dask worker {address}"
            )
        if unfit := [worker for worker, version in versions.items() if version != protocol.VERSION]:
            raise UsageError(
                f"The worker {unfit[0]} lacks this release of mcp-evals. "
                "Install it there, with the project's packages."
            )
        return len(versions)

    def ship(self, settings: Settings, read_on_loading: Iterable[str]) -> None:
        self._bundle = pack_project(settings, read_on_loading)

    def start(self, settings: Settings, file: Path, inbox: Inbox | None = None) -> Link:
        environment = run_environment(settings.root)
        if missing := [name for name in settings.cluster_env if name not in environment]:
            raise UsageError(
                f"cluster_env in {settings.file} names {missing[0]}, which is not set. "
                "Set it in .env or the environment."
            )
        link = _ClusterLink(inbox, self, settings.root, self._least_busy())
        self._links = [*(other for other in self._links if other.thread.is_alive()), link]
        link.begin(self._bundle, {name: environment[name] for name in settings.cluster_env})
        return link

    def _least_busy(self) -> str | None:
        lost = {link.address for link in self._links if link.lost}
        with suppress(Exception):
            return min(
                self.client.nthreads(),
                key=lambda worker: (
                    worker in lost,
                    sum(link.address == worker and not link.closed for link in self._links),
                ),
                default=None,
            )
        return None

    def close(self) -> None:
        for link in self._links:
            link.close()
        deadline = time.monotonic() + 2
        for link in self._links:
            link.thread.join(max(deadline - time.monotonic(), 0))
        with suppress(Exception):
            self.client.close(timeout=2)


class _ClusterLink(Link):
    thread: threading.Thread

    def __init__(
        self, inbox: Inbox | None, cluster: ClusterExecutor, root: Path, address: str | None
    ) -> None:
        super().__init__(inbox)
        self.address, self.lost = address, False
        self._client, self._root = cluster.client, root
        self._token = os.urandom(16).hex()
        self._outbox: queue.SimpleQueue[WorkerMessage] = queue.SimpleQueue()
        self._seen = LastSeen([], False)

    def begin(self, bundle: bytes, environment: dict[str, str]) -> None:
        self.thread = threading.Thread(target=self._converse, args=(bundle, environment), daemon=True)
        self.thread.start()

    def _call(self, function: Any, *arguments: Any) -> Any:
        if self.address is None:
            time.sleep(_PATIENCE_S / 3)
            raise OSError("the cluster has no worker left")
        return self._client.run(
            function, self._token, *arguments, workers=[self.address], callback_timeout=6 * _PATIENCE_S
        )[self.address]

    def _converse(self, bundle: bytes, environment: dict[str, str]) -> None:
        try:
            self._call(relay.begin, bundle, environment)
            while not self.closed:
                messages, self._seen = self._call(
                    relay.exchange, [self._outbox.get() for _ in range(self._outbox.qsize())]
                )
                for message in messages:
                    killed = isinstance(message, WorkerExited) and killed_from_outside(message.code)
                    if killed and not self._seen.signalled_itself:
                        raise OSError("its process was killed")
                    self.deliver(message)
        except Exception as problem:
            self.lost = True
            log = f"The cluster's worker {self.address} was lost: {problem}"
            self.deliver(WorkerExited(code=None, log=log, lost=True))
        with suppress(Exception):
            self._call(relay.end)

    def send(self, message: WorkerMessage) -> None:
        if isinstance(message, Load):
            message = message.replace(file=Path(relative(self._root, message.file)))
        self._outbox.put(message)

    def last_seen(self, path: Path | None) -> LastSeen:
        return self._seen

    def close(self, grace: float = 0) -> None:
        self.closed = True
