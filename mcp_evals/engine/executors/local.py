"""Workers as fresh processes on this machine."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mcp_evals.engine.executors.base import Executor, Inbox, Link
from mcp_evals.engine.executors.process import ProcessLink, launcher, worker_role
from mcp_evals.project.settings import Settings
from mcp_evals.support.errors import EvalsError
from mcp_evals.worker.interpreters import find_interpreter


class Origin(NamedTuple):
    """All that a worker is started with. One that was started ahead serves only the same origin."""

    python: Path
    root: Path
    environment: tuple[tuple[str, str], ...]
    role: str

    @classmethod
    def of(cls, settings: Settings, file: Path) -> "Origin":
        interpreter = find_interpreter(settings, file)
        environment = tuple(interpreter.environment(settings.root).items())
        return cls(interpreter.path, settings.root, environment, worker_role(interpreter.has_our_libraries))

    def start(self, inbox: Inbox | None = None) -> ProcessLink:
        return ProcessLink(launcher(self.python, self.root, dict(self.environment), self.role), inbox)


class LocalExecutor(Executor):
    def __init__(self) -> None:
        self._early: list[tuple[Origin, Link]] = []

    def get_ready(self, settings: Settings) -> None:
        """Let one more worker start up while the front is still importing."""
        with suppress(EvalsError):
            origin = Origin.of(settings, settings.root)
            self._early.append((origin, origin.start()))

    def start(self, settings: Settings, file: Path, inbox: Inbox | None = None) -> Link:
        origin = Origin.of(settings, file)
        for early in self._early if inbox is None else ():
            # A worker changes to the project's folder as it loads, and so can serve a copy of the project.
            if origin == (early[0]._replace(root=origin.root) if settings.live_top else early[0]):
                self._early.remove(early)
                return early[1]
        return origin.start(inbox)

    def close(self) -> None:
        while self._early:
            self._early.pop()[1].close()
