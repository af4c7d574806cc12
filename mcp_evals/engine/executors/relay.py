"""Runs on a Dask worker: unpacks the project, starts an ordinary worker in it, and passes messages on."""

import asyncio
import io
import os
import queue
import shutil
import sys
import tempfile
import threading
import time
import zipfile
from dataclasses import replace
from pathlib import Path

from mcp_evals.engine.executors.process import ProcessLink, launcher, worker_role
from mcp_evals.worker.in_flight import LastSeen
from mcp_evals.worker.protocol import Load, Start, WorkerExited, WorkerMessage

# A front that has not called for this long has died, and nothing may go on spending.
_LEASE_S = 5
_relays: dict[str, "_Relay"] = {}


class _Relay:
    def __init__(self, token: str, bundle: bytes, environment: dict[str, str]) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="mcp-evals-")).resolve()
        self._root = self._folder / "project"
        zipfile.ZipFile(io.BytesIO(bundle)).extractall(self._root)
        self._link = ProcessLink(
            launcher(Path(sys.executable), self._root, os.environ | environment, worker_role(True)), None
        )
        self._heard = time.monotonic()
        self.ending = threading.Event()
        threading.Thread(target=self._end_in_time, args=(token,), daemon=True).start()

    def _end_in_time(self, token: str) -> None:
        while not self.ending.wait(0.2) and time.monotonic() - self._heard < _LEASE_S:
            continue
        _relays.pop(token, None)
        self._link.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def exchange(self, commands: list[WorkerMessage]) -> tuple[list[WorkerMessage], LastSeen]:
        self._heard = time.monotonic()
        for command in commands:
            self._link.send(self._with_paths_here(command))
        messages = []
        try:
            messages.append(self._link.inbox.get(timeout=0.03)[1])
            while len(messages) < 20:
                messages.append(self._link.inbox.get_nowait()[1])
        except queue.Empty:
            pass
        for message in messages:
            if isinstance(message, WorkerExited):
                message.log = message.log.replace(str(self._root) + os.sep, "")
        return messages, self._link.last_seen(self._folder / "in-flight")

    def _with_paths_here(self, command: WorkerMessage) -> WorkerMessage:
        if isinstance(command, Load):
            settings = replace(
                command.settings,
                root=self._root,
                history_place=None,
                store=str(self._folder / "history.db"),
                cache=str(self._folder / "cache.db"),
            )
            return command.replace(settings=settings, file=self._root / command.file, remote=True)
        if isinstance(command, Start):
            return command.replace(in_flight=self._folder / "in-flight")
        return command


async def begin(token: str, bundle: bytes, environment: dict[str, str]) -> None:
    _relays[token] = await asyncio.to_thread(_Relay, token, bundle, environment)


async def exchange(token: str, commands: list[WorkerMessage]) -> tuple[list[WorkerMessage], LastSeen]:
    return await asyncio.to_thread(_relays[token].exchange, commands)


def end(token: str) -> None:
    if relay := _relays.get(token):
        relay.ending.set()
