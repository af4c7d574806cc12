"""Requests that a worker answers before any case runs."""

import queue
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcp_evals.core.context import CHOICE_NAMES, RunChoices
from mcp_evals.core.errors import EvalsError
from mcp_evals.core.project import relative
from mcp_evals.core.redaction import redact
from mcp_evals.core.settings import Settings
from mcp_evals.core.storable import to_plain
from mcp_evals.engine import deaths, installation, protocol
from mcp_evals.engine.executors.base import Link
from mcp_evals.engine.protocol import Message

# Stands for the file of an eval that ships with mcp-evals.
BUILT_IN = "(built in)"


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

    status: str | None = None
    message: str | None = None

    def set(self, status: str, message: str) -> None:
        if not self.status:
            self.message, self.status = message, status


@dataclass
class Loading(RunChoices):
    """What a worker must know before it imports an eval file, since code may read flags as it is imported."""

    settings: Settings
    file: Path

    @property
    def shown(self) -> str:
        return (
            BUILT_IN
            if self.file.is_relative_to(Path(__file__).parents[1])
            else relative(self.settings.root, self.file)
        )

    def message(self, other_flags: Sequence[dict[str, Any]] = ()) -> Message:
        return {
            "type": "load",
            "settings": to_plain(self.settings.to_json()),
            "file": str(self.file),
            "other_flags": to_plain(other_flags),
            **{name: to_plain(getattr(self, name)) for name in CHOICE_NAMES},
        }


def load(link: Link, loading: Loading, stop: Stop, other_flags: Sequence[dict[str, Any]] = ()) -> Message:
    """`other_flags` are only checked, so that a sweep is refused before its first run."""
    loaded = ask(link, loading.message(other_flags), loading, stop)
    if loaded.get("version") != protocol.VERSION:
        python = installation.interpreter(loading.settings)
        command = installation.pip_install(python, installation.own_source())
        raise LoadError(loading.shown, None, f"{python} has another release of mcp-evals. Run: {command}")
    return loaded


def ask(link: Link, request: Message, loading: Loading, stop: Stop) -> Message:
    link.send(request)
    patience, silence = loading.settings.load_timeout, 0.0
    doing = "Importing it" if request["type"] == "load" else "Reading its data"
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
                "Move slow work into the task, or raise the load_timeout setting.",
            ) from None
        if answer["type"] in ("problem", "exited"):
            raise failure(answer, loading, doing)
        if answer["type"] != "alive":
            return answer
        silence = 0
    raise Stopped(stop.message)


def failure(answer: Message, loading: Loading, doing: str) -> BaseException:
    if answer["type"] == "problem":
        own: BaseException | None = answer.get("error")
        if loading.shown == BUILT_IN:
            answer |= {"file": loading.file.stem.removeprefix("ready_"), "line": None}
        return own or LoadError(*(answer[key] for key in ("file", "line", "message", "traceback", "kind")))
    log = redact(answer["log"])
    if "No module named 'mcp_evals" in log or "Unknown option: -P" in log:
        python = installation.interpreter(loading.settings)
        command = installation.pip_install(python, installation.own_source())
        return LoadError(
            loading.shown,
            None,
            f"{python} cannot import mcp-evals, which needs Python 3.11 or later. Run: {command}",
        )
    file, line = deaths.last_place(log, loading.settings.root) or (loading.shown, None)
    message = f"{doing} ended the worker, which {deaths.how(answer['code'])}. Move that work into the task."
    return LoadError(file, line, message, None if line else log[-1000:].strip() or None)
