"""What the server keeps between calls: its project, warm workers and live jobs."""

import os
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from mcp_evals.engine.executors.base import Executor
from mcp_evals.engine.executors.warm import WarmExecutor
from mcp_evals.json_models.runs import RunOutcome
from mcp_evals.operations.running.jobs import Job, stop_all
from mcp_evals.project.root import ROOT_MARKERS, find_root, variable
from mcp_evals.project.settings import Settings, load_settings
from mcp_evals.server import checkouts
from mcp_evals.support.errors import EvalsError, UsageError

_HOW_TO_NAME = (
    "Name the project in the server's entry: "
    "add --project FOLDER to its args, or set MCP_EVALS_PROJECT in its env."
)


@dataclass
class ServedProject:
    named: str | None
    config: str | None
    profile: str | None
    executor: Executor = field(default_factory=WarmExecutor)
    jobs: list[Job[RunOutcome]] = field(default_factory=list)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def has_several_checkouts(self) -> bool:
        with suppress(EvalsError, OSError):
            return checkouts.has_several(find_root(self.named, server=True))
        return False

    def settings(self, asked: str = "", roots: Sequence[Path] = ()) -> Settings:
        """Read for each call, so that an edit counts at once. `roots` are the client's, if it gave any."""
        hints = list(roots)
        with suppress(FileNotFoundError):
            hints.append(Path.cwd())
        root = checkouts.follow(find_root(self.named, server=True), asked, hints)
        stated = self.named or variable("MCP_EVALS_PROJECT") or variable("CLAUDE_PROJECT_DIR")
        unmarked_home = root == Path(os.path.expanduser("~")) and not any(
            (root / name).exists() for name in ROOT_MARKERS[:2]
        )
        if root == root.parent or (unmarked_home and not stated):
            raise UsageError(f"The server was started in {root}, which is no project. {_HOW_TO_NAME}")
        settings = load_settings(root, config=self.config, profile=self.profile)
        read_only = not os.access(root, os.W_OK) or not root.stat().st_mode & 0o222
        if read_only and settings.store_path.is_relative_to(root) and not settings.store_path.exists():
            raise UsageError(
                f"The server's folder {root} is read-only, so it cannot keep a history there. {_HOW_TO_NAME}"
            )
        return settings

    def add(self, job: Job[RunOutcome]) -> None:
        with self._lock:
            self.jobs = [*(known for known in self.jobs if not known.reported), job]

    def job_of(self, run: str) -> Job[RunOutcome] | None:
        """The job whose outcome is still awaited, by an id or the start of one."""
        waiting = [job for job in self.jobs if not job.reported]
        matching = [job for job in waiting if any(name.startswith(run) for name in (job.id, *job.runs))]
        if run == "latest":
            return next((job for job in waiting[-1:] if not job.ended.is_set()), None)
        return matching[0] if len(matching) == 1 and len(run) >= 3 else None

    def close(self) -> None:
        stop_all(self.jobs, "The server stopped.")
        self.executor.close()
