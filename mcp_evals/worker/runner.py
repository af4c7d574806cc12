"""A worker's control loop: takes work, opens and watches lanes, and sends rows in batches."""

import queue
import threading
import time
from collections.abc import Callable

from mcp_evals.core.context import RunContext
from mcp_evals.core.eval import Eval
from mcp_evals.metering.trials import note_calls_left_behind
from mcp_evals.store.records import CaseRow
from mcp_evals.worker import faults
from mcp_evals.worker.in_flight import InFlight
from mcp_evals.worker.lanes.base import Lanes, Rules
from mcp_evals.worker.lanes.event_loop import EventLoop
from mcp_evals.worker.lanes.threads import ThreadLanes
from mcp_evals.worker.loading import installed
from mcp_evals.worker.loading.sources import Sources
from mcp_evals.worker.protocol import (
    Alive,
    CasesToRun,
    Finish,
    FinishedCases,
    Observations,
    Quit,
    Spent,
    Start,
    WantCases,
    WorkerMessage,
)
from mcp_evals.worker.spool import Spool
from mcp_evals.worker.teardown import RunTeardown
from mcp_evals.worker.trials.rows import redacted
from mcp_evals.worker.trials.work import Work

_FIRST_TICK_S, _TICK_S, _HEARTBEAT_S = 0.005, 0.025, 0.25
_BATCH = 500


class _LaneIdle(WorkerMessage):
    """It only wakes the control loop."""


class Runner:
    def __init__(
        self,
        run: RunContext,
        definition: Eval,
        spool: Spool,
        start: Start,
        loop: EventLoop,
        sources: Sources,
        commands: "queue.SimpleQueue[WorkerMessage]",
        send: Callable[[WorkerMessage], None],
    ) -> None:
        self.run = run
        self.in_flight = InFlight(start.in_flight)
        self._commands = commands
        self._send = send
        self._sources = sources
        self._alive_at = 0.0
        self._alone = start.alone
        self._outbox: list[CaseRow] = []
        self._sending = threading.Lock()
        self._sent_at = 0.0
        self._observed: Observations | None = None
        self._asked = self._finishing = self._stopping = self._given_up = False
        self.work = Work(run, definition, spool, start.planned.dependencies, sources, self._emit)
        rules = Rules(start.lanes, start.planned.timeout, start.convicted, start.planned.concurrency == 1)
        self.lanes = _kind_of_lanes(definition)(self.work, rules, loop, self.in_flight, self._lane_idle)
        self.teardown = RunTeardown(run, self.lanes, self._alive)

    def set_up_fixtures(self) -> None:
        self.work.run_fixtures = self.teardown.set_up(self.work.definition.fixtures)

    def control(self, before_last_rows: Callable[[], None]) -> None:
        """Runs until there is nothing more to do here."""
        work, lanes, tick = self.work, self.lanes, _TICK_S
        while not (self._stopping or lanes.stuck or (self.run.halted and self.run.halted.failed)):
            over = work.closed or self.run.halted
            if not (self._asked or self._finishing or over) and work.waiting < lanes.rules.size:
                self._asked = True
                self._send(WantCases())
            # In this order: a lane that is busy may yet make more work available.
            if not lanes.busy and not work.available and (self._finishing or over):
                break
            try:
                self._obey(self._commands.get(timeout=tick))
                tick = _FIRST_TICK_S
            except queue.Empty:
                tick = _TICK_S
            lanes.watch()
            lanes.open_lanes()
            if self._outbox or time.monotonic() - self._sent_at > _HEARTBEAT_S:
                self._flush()
        self.teardown.finish()
        note_calls_left_behind(self.run)
        before_last_rows()
        self._flush()

    def _obey(self, command: WorkerMessage) -> None:
        if isinstance(command, CasesToRun):
            self.work.add(command.ranges, command.chunks)
            self._asked = False
        elif isinstance(command, Spent):
            self.run.spent_elsewhere = command.usd
        elif isinstance(command, Finish):
            self._finishing = True
        elif isinstance(command, Quit):
            self._stopping = True

    def give_up(self) -> None:
        """End, and leave every case that is not finished yet to another worker. Any thread may call it."""
        self._given_up = True
        self.work.begin_no_more()
        self._commands.put(Quit())

    def _alive(self) -> None:
        if time.monotonic() - self._alive_at > _HEARTBEAT_S:
            self._alive_at = time.monotonic()
            self._flush()
            self._send(Alive())

    def _lane_idle(self, problem: BaseException | None) -> None:
        if problem:
            self.run.halt(f"A case could not be prepared or stored: {faults.headline(problem)}", failed=True)
        self._commands.put(_LaneIdle())

    def _emit(self, row: CaseRow) -> None:
        if self._given_up:
            return
        self._outbox.append(row)
        # A slow case is sent at once, so that a crash a moment later cannot cost it.
        if self._alone or len(self._outbox) >= _BATCH or time.monotonic() - self._sent_at > _TICK_S:
            self._flush()

    def _flush(self) -> None:
        with self._sending:
            rows = self._outbox[:]
            del self._outbox[: len(rows)]
            contested = self.lanes.contested[:]
            del self.lanes.contested[: len(contested)]
            message = FinishedCases(rows=redacted(rows), usage=self.run.take_usage(), contested=contested)
            observed = Observations(
                files=self._sources.use(),
                flags_read=sorted(self.run.flags_read.copy()),
                prompts=self.run.prompts_used.copy(),
                warnings=list(self.run.warnings.copy()),
                replay_difference=self.run.replay_difference,
                packages=installed.imported_packages(),
            )
            if observed != self._observed:
                message.observations = self._observed = observed
            self._send(message)
            self._sent_at = time.monotonic()


def _kind_of_lanes(definition: Eval) -> type[Lanes]:
    task = definition.task
    if not (task.is_async if task else any(scorer.call.is_async for scorer in definition.scorers)):
        return ThreadLanes
    from mcp_evals.worker.lanes.async_tasks import AsyncLanes

    return AsyncLanes
