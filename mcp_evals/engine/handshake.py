"""Requests that a worker answers before any case runs."""

import queue
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from mcp_evals.core.options import RunOptions
from mcp_evals.engine import deaths
from mcp_evals.engine.executors.base import Link
from mcp_evals.project.root import relative
from mcp_evals.project.settings import Settings
from mcp_evals.store.records import RunStatus
from mcp_evals.support.errors import EvalsError
from mcp_evals.support.redaction import redact
from mcp_evals.worker import protocol
from mcp_evals.worker.interpreters import find_interpreter
from mcp_evals.worker.protocol import Failed, Load, Loaded, WorkerExited, WorkerMessage

# Stands for the file of an eval that ships with mcp-evals.
BUILT_IN = "(built in)"

_DOING = {Load: "Importing it", protocol.Measure: "Working out its metrics"}

Answer = TypeVar("Answer", bound=WorkerMessage)


class LoadError(EvalsError):
    """An eval file cannot be loaded, or an eval's data cannot be read."""

    def __init__(
        self, file: str, line: int | None, message: str, traceback: str | None = None, kind: str = ""
    ) -> None:
        super().__init__(f"{file}:{line}: {message}" if line else f"{file}: {message}")
        self.file, self.line, self.message = file, line, message
        self.traceback = traceback
        # The name of the exception that the worker met.
        self.kind = kind


class Stopped(EvalsError):
    """The run was stopped before it began."""


@dataclass
class Stop:
    """Set from a signal handler or another thread, to end a run with this status."""

    status: RunStatus | None = None
    message: str | None = None

    def set(self, status: RunStatus, message: str) -> None:
        if not self.status:
            self.message, self.status = message, status


@dataclass
class Loading:
    """What a worker must know before it imports an eval file, since code may read flags as it is imported."""

    settings: Settings
    file: Path
    options: RunOptions = field(default_factory=RunOptions)
    # The text to use for a prompt, in place of the promoted one.
    prompts: dict[str, str] = field(default_factory=dict)

    @property
    def shown(self) -> str:
        """The file's name, as it is shown and stored."""
        if self.file.is_relative_to(Path(__file__).parents[1]):
            return BUILT_IN
        return relative(self.settings.root, self.file)

    def message(self, other_flags: Sequence[Mapping[str, Any]] = ()) -> Load:
        return Load(
            settings=self.settings,
            file=self.file,
            options=self.options,
            prompts=self.prompts,
            other_flags=other_flags,
        )


def load(link: Link, loading: Loading, stop: Stop, other_flags: Sequence[Mapping[str, Any]] = ()) -> Loaded:
    loaded = ask(link, loading.message(other_flags), Loaded, loading, stop)
    if loaded.version != protocol.VERSION:
        raise LoadError(loading.shown, None, "mcp-evals was upgraded while it was running. Start it again.")
    return loaded


def ask(link: Link, request: WorkerMessage, expected: type[Answer], loading: Loading, stop: Stop) -> Answer:
    link.send(request)
    asked_at = time.monotonic()
    patience, silence = loading.settings.load_timeout, 0.0
    doing = _DOING.get(type(request), "Reading its data")
    while not stop.status:
        began = time.monotonic()
        try:
            _, answer = link.inbox.get(timeout=0.05)
        except queue.Empty:
            # Capped, so that a machine waking from sleep does not count as a hang.
            silence += min(time.monotonic() - began, 1)
            if silence < patience:
                continue
            link.close()
            file, line = deaths.last_place(link.log, loading.settings.root) or (loading.shown, None)
            raise LoadError(
                file,
                line,
                f"{doing} timed out after {patience:g} s. "
                f"Move slow work into the task, or raise load_timeout in {loading.settings.file}.",
            ) from None
        if isinstance(answer, Failed | WorkerExited):
            raise failure(answer, loading, doing)
        if isinstance(answer, expected):
            link.waited_s += time.monotonic() - asked_at
            return answer
        silence = 0
    raise Stopped(stop.message)


def failure(answer: Failed | WorkerExited, loading: Loading, doing: str) -> BaseException:
    """The error to raise for a worker that could not do what it was asked."""
    if isinstance(answer, Failed):
        if loading.shown == BUILT_IN:
            answer = answer.replace(file=loading.file.stem.removeprefix("ready_"), line=None)
        return answer.error or LoadError(
            answer.file, answer.line, answer.message, answer.traceback, answer.kind
        )
    log = redact(answer.log)
    if "Unknown option: -P" in log:
        python = find_interpreter(loading.settings, loading.file)
        return LoadError(
            loading.shown,
            None,
            f"{python.path} ({python.source}) is too old: evals need Python 3.11 or later. "
            "Create the environment with a newer one, or name another with the python setting in "
            f"{loading.settings.file}.",
        )
    file, line = deaths.last_place(log, loading.settings.root) or (loading.shown, None)
    message = f"{doing} ended the worker, which {deaths.how(answer.code)}. Move that work into the task."
    return LoadError(file, line, message, None if line else log[-1000:].strip() or None)
