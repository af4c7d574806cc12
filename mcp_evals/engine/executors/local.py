"""Workers as fresh processes on this machine."""

from contextlib import suppress
from pathlib import Path

from mcp_evals.core.errors import EvalsError
from mcp_evals.core.project import run_environment
from mcp_evals.core.settings import Settings
from mcp_evals.engine.executors.base import Executor, Inbox, Link
from mcp_evals.engine.executors.process import ProcessLink, launcher
from mcp_evals.engine.installation import interpreter


class LocalExecutor(Executor):
    def __init__(self) -> None:
        self._early: tuple[Settings, Link] | None = None

    def start_early(self, settings: Settings) -> None:
        """Let the first worker start up while the front is still importing."""
        with suppress(EvalsError):
            self._early = (settings, self.start(settings, settings.root))

    def start(self, settings: Settings, file: Path, inbox: Inbox | None = None) -> Link:
        if self._early and inbox is None and self._early[0].python == settings.python:
            link, self._early = self._early[1], None
            return link
        return ProcessLink(
            launcher(interpreter(settings), settings.root, run_environment(settings.root)), inbox
        )

    def close(self) -> None:
        if self._early:
            self._early[1].close()
            self._early = None
