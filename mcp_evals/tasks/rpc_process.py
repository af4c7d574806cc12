"""A child process that answers JSON-RPC requests on stdio, a message to a line."""

import itertools
import json
import os
import queue
import subprocess
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from mcp_evals.calls.messages import Body
from mcp_evals.core.context import acting_as
from mcp_evals.support import limits
from mcp_evals.support.child_process import Exited, ProcessFamily, find_program, last_words
from mcp_evals.support.errors import EvalsError, HarnessError
from mcp_evals.support.json_text import encode
from mcp_evals.support.processes import end_marked, ticks_since_boot
from mcp_evals.support.scratch import remove, scratch_folder

_WATCH_SECONDS = 0.1


class RpcError(EvalsError):
    """The process answered a request with an error, and can take another."""


class RpcProcess:
    """It takes one request at a time. All that it prints besides its messages is its log."""

    def __init__(self, words: Sequence[str], folder: Path, environment: Mapping[str, str]) -> None:
        self._name = Path(words[0]).name
        program = find_program(words[0], folder, environment)
        # Each descendant inherits this variable, and can be found by it when its parent has gone.
        self._mark, self._began = f"STARTED_BY_MCP_EVALS_{os.urandom(8).hex()}", ticks_since_boot()
        self._log, self._log_read = scratch_folder() / "log", 0
        # High, so that an application which logs its own JSON-RPC traffic is not taken to have answered.
        self._ids = itertools.count(1_700_000_000)
        self._messages: queue.SimpleQueue[Body | None] = queue.SimpleQueue()
        self._outbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        log = self._log.open("ab", buffering=0)
        try:
            # A program that the task itself starts would be taken for a way to call a model unseen.
            with acting_as("fixture"):
                self._process = subprocess.Popen(
                    [program, *words[1:]],
                    cwd=folder,
                    env={**environment, "PWD": str(folder), self._mark: "1"},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    start_new_session=True,
                )
        except OSError as problem:
            log.close()
            remove(self._log.parent)
            raise HarnessError(f"Cannot start {words[0]} in {folder}: {problem.strerror}.") from None
        self._family = ProcessFamily(self._process)
        threading.Thread(target=self._read, args=(self._process.stdout, log), daemon=True).start()
        threading.Thread(target=self._write, args=(self._process.stdin,), daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._process.returncode is None

    def send(self, message: Body) -> None:
        self._outbox.put(encode({"jsonrpc": "2.0", **message}).encode() + b"\n")

    def ask(self, method: str, parameters: Body, within_s: float = float("inf")) -> Any:
        """The request's result."""
        number, began = next(self._ids), time.monotonic()
        self.send({"id": number, "method": method, "params": parameters})
        while time.monotonic() - began < within_s:
            message = self._next_message()
            if "method" in message and "id" in message:
                refusal = {"error": {"code": -32601, "message": "This client does not offer that."}}
                self.send(
                    {"id": message["id"]} | ({"result": {}} if message["method"] == "ping" else refusal)
                )
            elif message.get("id") == number:
                if error := message.get("error"):
                    raise RpcError(str(error.get("message", error) if isinstance(error, dict) else error))
                return message.get("result")
        raise self._failure(f"did not answer within the load_timeout of {within_s:g} s")

    def _next_message(self) -> Body:
        """Empty if none comes for a moment, so that a trial which has timed out can be ended."""
        was_alive = self.is_alive
        with suppress(queue.Empty):
            if (message := self._messages.get(timeout=_WATCH_SECONDS)) is not None:
                return message
            was_alive = False
        if not was_alive:
            if self._family.wait(1):
                raise self._failure(Exited(self._process.returncode, "", "").ending)
            raise self._failure(f"closed its stdout, or wrote a line of over {limits.RECORD_BYTES >> 20} MB")
        if self._log.stat().st_size - self._log_read > limits.RECORD_BYTES:
            raise self._failure(f"printed more than {limits.RECORD_BYTES >> 20} MB")
        return {}

    def _failure(self, what: str) -> EvalsError:
        self._family.kill()
        return EvalsError(f"{self._name} {what}: {last_words(self.take_log(), 1000) or 'it printed nothing'}")

    def take_log(self) -> str:
        """The end of what it has printed since this was last called."""
        with suppress(FileNotFoundError), self._log.open("rb") as log:
            log.seek(max(self._log_read, log.seek(0, os.SEEK_END) - limits.CAPTURED_CHARACTERS))
            text, self._log_read = log.read().decode(errors="replace"), log.tell()
            return text
        return ""

    def _read(self, stdout: IO[bytes], log: IO[bytes]) -> None:
        with stdout, log:
            while 0 < len(line := stdout.readline(limits.RECORD_BYTES)) < limits.RECORD_BYTES:
                printed, message = _split(line)
                log.write(printed)
                if message:
                    self._messages.put(message)
        self._messages.put(None)

    def _write(self, stdin: IO[bytes]) -> None:
        """On a thread of its own, since a process that has stopped reading would block its trial for good."""
        with suppress(OSError), stdin:
            while line := self._outbox.get():
                stdin.write(line)
                stdin.flush()

    def close(self) -> None:
        """End it, with all that it started."""
        self._outbox.put(b"")
        self._family.kill()
        end_marked(self._mark, self._began)
        with suppress(OSError):
            remove(self._log.parent)


def _split(line: bytes) -> tuple[bytes, Body | None]:
    """What is log, and the message. A print with no line break may come before one."""
    if b'"jsonrpc"' in line:
        for start in (line.find(b"{"), line.find(b'{"jsonrpc"')):
            with suppress(ValueError, RecursionError):
                message = json.loads(line[start:])
                if isinstance(message, dict) and "jsonrpc" in message:
                    return line[:start], message
    return line, None
