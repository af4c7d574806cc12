"""A worker's control loop: takes work, keeps the lanes staffed and watched, and sends rows in batches."""

import queue
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mcp_evals.core.context import RunContext
from mcp_evals.core.eval import Eval
from mcp_evals.engine.in_flight import InFlight
from mcp_evals.engine.protocol import Message
from mcp_evals.engine.spool import Spool
from mcp_evals.engine.worker import faults
from mcp_evals.engine.worker.lanes.base import Lanes, Rules
from mcp_evals.engine.worker.lanes.event_loop import EventLoop
from mcp_evals.engine.worker.lanes.threads import ThreadLanes
from mcp_evals.engine.worker.trials.rows import Row, redacted
from mcp_evals.engine.worker.trials.work import Work

_FIRST_TICK_S, _TICK_S, _HEARTBEAT_S = 0.005, 0.025, 0.25
_BATCH = 500
# Slow imports that a warm executor can have ready for the next run.
_WORTH_PRELOADING = (
    "mcp_evals.llm.openai_route",
    "mcp_evals.llm.litellm_route",
    "mcp_evals.tracing.provider",
    "autoevals",
    "openai",
    "anthropic",
    "litellm",
    "jsonschema",
)


class Runner:
    def __init__(
        self,
        run: RunContext,
        definition: Eval,
        spool: Spool,
        order: Message,
        loop: EventLoop,
        commands: "queue.SimpleQueue[Message]",
        send: Callable[[Message], None],
    ) -> None:
        self.run = run
        self.in_flight = InFlight(Path(order["in_flight"]) if order["in_flight"] else None)
        self._commands = commands
        self._send = send
        self._alone = order["alone"]
        self._outbox: list[Row] = []
        self._sending = threading.Lock()
        self._sent_at = 0.0
        self._notes: dict[str, Any] = {}
        self._asked = self._finishing = self._stopping = False
        self.work = Work(run, definition, spool, order["trials"], order["identity"], self._emit)
        rules = Rules(order["lanes"], order["timeout"], order["convicted"], order["concurrency"] == 1)
        self.lanes = _kind_of_lanes(definition)(self.work, rules, loop, self.in_flight, self._lane_idle)

    def control(self) -> Message:
        """Runs until there is nothing more to do here, and returns the closing message."""
        work, lanes, tick = self.work, self.lanes, _TICK_S
        while not (self._stopping or lanes.stuck or (self.run.halted and self.run.halted.failed)):
            over = work.closed or self.run.halted
            if not (self._asked or self._finishing or over) and work.waiting < lanes.rules.size:
                self._asked = True
                self._send({"type": "want"})
            # In this order: a lane that is busy may yet make more work available.
            if not lanes.busy and not work.available and (self._finishing or over):
                break
            try:
                self._obey(self._commands.get(timeout=tick))
                tick = _FIRST_TICK_S
            except queue.Empty:
                tick = _TICK_S
            lanes.watch()
            lanes.staff()
            if self._outbox or time.monotonic() - self._sent_at > _HEARTBEAT_S:
                self._flush()
        self._flush()
        halt = self.run.halted
        return {"type": "finished", "stuck": lanes.stuck, "halt": halt and (halt.reason, halt.failed)}

    def _obey(self, command: Message) -> None:
        kind = command["type"]
        if kind == "work":
            self.work.add(command["ranges"], command.get("chunks"))
            self._asked = False
        elif kind == "spent":
            self.run.spent_elsewhere = command["usd"]
        self._finishing |= kind == "finish"
        self._stopping |= kind == "stop"

    def _lane_idle(self, problem: BaseException | None) -> None:
        if problem:
            self.run.halt(f"A case could not be prepared or stored: {faults.headline(problem)}", failed=True)
        self._commands.put({"type": "idle"})

    def _emit(self, row: Row) -> None:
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
            message: Message = {
                "type": "rows",
                "rows": redacted(rows),
                "usage": self.run.take_usage(),
                "contested": contested,
            }
            notes = {
                "flags_read": sorted(self.run.flags_read.copy()),
                "prompts": self.run.prompts_used.copy(),
                "warnings": list(self.run.warnings.copy()),
                "modules": [name for name in _WORTH_PRELOADING if name in sys.modules],
            }
            if notes != self._notes:
                message["notes"] = self._notes = notes
            self._send(message)
            self._sent_at = time.monotonic()


def _kind_of_lanes(definition: Eval) -> type[Lanes]:
    task = definition.task
    if not (task.is_async if task else any(scorer.call.is_async for scorer in definition.scorers)):
        return ThreadLanes
    from mcp_evals.engine.worker.lanes.async_tasks import AsyncLanes

    return AsyncLanes
