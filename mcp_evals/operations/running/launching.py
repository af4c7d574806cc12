"""Starts one run after another for a command, under its one budget."""

from collections.abc import Callable
from dataclasses import dataclass, field

from mcp_evals.core.usage import Ledger
from mcp_evals.engine import handshake
from mcp_evals.engine.execution import Execution
from mcp_evals.engine.executors.base import Executor, Link
from mcp_evals.engine.executors.local import LocalExecutor
from mcp_evals.engine.handshake import Loading, Stop
from mcp_evals.engine.recorder import Progress
from mcp_evals.engine.run_order import RunOrder
from mcp_evals.project.file_use import FileUse
from mcp_evals.store import runs
from mcp_evals.store.records import RunRecord
from mcp_evals.versions.archive import Archive
from mcp_evals.versions.taking import Watch
from mcp_evals.worker.protocol import Plan, Planned


@dataclass
class Control:
    """How a front steers and follows a command."""

    executor: Executor
    stop: Stop = field(default_factory=Stop)
    on_progress: Callable[[Progress], None] | None = None
    # Lets a front name the first run before it has begun.
    first_id: str | None = None
    # Lets a front have git look at the project while it is still importing. It serves the first run.
    watch: Watch | None = None


@dataclass
class Launcher:
    archive: Archive
    control: Control
    cluster: Executor | None = None
    spent: float = 0.0

    def new_id(self) -> str:
        """For a run that the user asked for."""
        given, self.control.first_id = self.control.first_id, None
        return given or runs.new_id(self.archive.history)

    def launch(
        self,
        order: RunOrder,
        link: Link | None = None,
        *,
        executor: Executor | None = None,
        shown: bool = True,
    ) -> tuple[RunRecord, FileUse]:
        """`link` is a worker that has loaded the file. A run that only serves another is not `shown`."""
        control, history = self.control, self.archive.history
        order.spent_earlier = self.spent
        on_progress = control.on_progress if shown else None
        execution = Execution(
            order,
            history,
            executor or control.executor,
            control.stop,
            on_progress,
            None if executor else self.cluster,
        )
        execution.run(link)
        record = runs.get(history, order.id)
        before = Ledger(order.source.usage).known_cost if order.source and order.redo == "resume" else 0
        self.spent += Ledger(record.usage).known_cost - before
        return record, execution.files

    def isolated_executor(self) -> Executor:
        """One whose workers are processes of their own, even under `mcp_evals.run()`."""
        return self.control.executor if self.control.executor.isolated else LocalExecutor()

    def plan_only(
        self, loading: Loading, eval: str, link: Link | None = None, *, with_ids: bool = False
    ) -> Planned:
        """Read an eval's cases and scorers, and run nothing."""
        try:
            if link is None:
                link = self.isolated_executor().start(loading.settings, loading.file)
                handshake.load(link, loading, self.control.stop)
            return handshake.ask(
                link, Plan(eval=eval, spool=None, with_ids=with_ids), Planned, loading, self.control.stop
            )
        finally:
            if link:
                link.close()
