"""The one writer of a run's results."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from mcp_evals.core.usage import Ledger, Usage
from mcp_evals.project.file_use import FileUse
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History, timestamp
from mcp_evals.store.records import CaseRow, RunRecord, RunStatus
from mcp_evals.worker.protocol import Observations


@dataclass
class Progress:
    """How far a run is. Every case that it counts is already in the history."""

    run: str
    eval: str
    total: int
    passed: int = 0
    failed: int = 0
    errored: int = 0
    skipped: int = 0
    cost_usd: float = 0.0

    @property
    def done(self) -> int:
        """How many of the `total` cases have finished, in whatever way."""
        return self.passed + self.failed + self.errored + self.skipped


class Recorder:
    def __init__(
        self,
        history: History,
        run: RunRecord,
        files: FileUse,
        spent_earlier: float,
        on_progress: Callable[[Progress], None] | None,
    ) -> None:
        self.run = run
        self.flags_read: set[str] = set()
        self.files = files
        self.replay_difference: str | None = None
        self._history = history
        self._on_progress = on_progress
        self._usage = Ledger(run.usage)
        self._spent_before = self._usage.known_cost - spent_earlier
        self._began = time.monotonic() - run.duration_s
        # Errored cases of a resumed run are about to be replaced.
        counts = cases.counts(history, run.id, "all") | {"errored": 0}
        self.progress = Progress(run.id, run.eval, run.total, **counts)
        self._tell()

    @property
    def spent(self) -> float:
        """What counts against the budget: this command's spending, and none from before a resume."""
        return self._usage.known_cost - self._spent_before

    def record(self, rows: Sequence[CaseRow], usage: Sequence[Usage]) -> None:
        if not rows and not usage:
            return
        self._usage.add_all(usage)
        with self._history.writing():
            cases.write(self._history, self.run.id, rows)
            self._save("usage")
        counts = vars(self.progress)
        for row in rows:
            counts[row.status] += 1
        self._tell()

    def note(self, seen: Observations) -> None:
        self.flags_read.update(seen.flags_read)
        self.replay_difference = self.replay_difference or seen.replay_difference
        self.run.state.packages = {**seen.packages, **self.run.state.packages}
        self.files = self.files.joined(seen.files)
        known = (self.run.prompts, self.run.warnings, self.run.code)
        self.run.prompts = self.run.prompts | seen.prompts
        # Saved now, so that a run which is killed still knows what it had imported.
        read = {**self.files.hashes, **self.run.code}
        self.run.code = {name: digest for name, digest in read.items() if name not in self.files.written}
        self.warn(*seen.warnings)
        if known != (self.run.prompts, self.run.warnings, self.run.code):
            self._save("prompts", "warnings", "code")

    def warn(self, *warnings: str) -> None:
        self.run.warnings = list(dict.fromkeys([*self.run.warnings, *warnings]))[:50]

    def close(self, status: RunStatus, message: str | None) -> None:
        self.run.status, self.run.message, self.run.finished_at = status, message, timestamp()
        self._save(
            *("status", "message", "finished_at", "scope", "usage", "flags", "prompts", "state", "warnings"),
            *("version", "snapshot"),
        )

    def _save(self, *columns: str) -> None:
        self.run.duration_s, self.run.usage = time.monotonic() - self._began, self._usage.entries()
        runs.save(self._history, self.run, "duration_s", *columns)

    def _tell(self) -> None:
        if self._on_progress:
            self._on_progress(replace(self.progress, cost_usd=self._usage.known_cost))
