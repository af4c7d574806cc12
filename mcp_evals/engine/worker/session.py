"""One worker's life: load an eval file, plan one of its evals, run that eval's cases."""

import contextvars
import faulthandler
import os
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mcp_evals.core import flags
from mcp_evals.core.context import CHOICE_NAMES, RUN, RunContext, set_process_run
from mcp_evals.core.errors import DataError, NotFoundError
from mcp_evals.core.eval import Eval
from mcp_evals.core.logged_input import LoggedInput
from mcp_evals.core.project import relative
from mcp_evals.core.redaction import redact_all, register_secrets
from mcp_evals.core.settings import Settings
from mcp_evals.core.storable import to_plain
from mcp_evals.engine import protocol
from mcp_evals.engine.protocol import Message
from mcp_evals.engine.spool import Spool
from mcp_evals.engine.worker.lanes.event_loop import EventLoop
from mcp_evals.engine.worker.loading import eval_files
from mcp_evals.engine.worker.loading.defaults import settled
from mcp_evals.engine.worker.loading.fingerprints import describe_scorer, file_hash
from mcp_evals.engine.worker.loading.sources import Sources
from mcp_evals.engine.worker.planning.plan import Plan, make_plan
from mcp_evals.engine.worker.runner import Runner


class Session:
    """With `given`, it runs that eval inside its caller's process, and leaves the process as it is."""

    run: RunContext
    file: Path

    def __init__(
        self,
        commands: "queue.SimpleQueue[Message]",
        send: Callable[[Message], None],
        leave: Callable[[], None],
        given: Eval | None = None,
        loop: EventLoop | None = None,
    ) -> None:
        self.plan: Plan | None = None
        self._commands = commands
        self._send = send
        self._leave = leave
        self._given = given
        self._evals = {given.name: given} if given else {}
        self._loop = loop or EventLoop()
        self._sources: Sources | None = None
        self._alive_at = time.monotonic()

    def serve(self) -> None:
        handlers = {"load": self._load, "inspect": self._inspect, "plan": self._plan}
        while (command := self._commands.get())["type"] != "stop":
            try:
                with self._reporting_hangs():
                    if command["type"] != "start":
                        self._send(handlers[command["type"]](command))
                        continue
                    runner = self._runner(command)
            except BaseException as error:
                line = self._evals[command["eval"]].source[1] if command.get("eval") in self._evals else None
                problem = eval_files.problem(error, self._root, relative(self._root, self.file), line)
                self._send(
                    {"type": "problem", **redact_all(problem), "error": error if self._given else None}
                )
            else:
                self._run(runner)
                return
        self._loop.stop()
        self._leave()

    @property
    def _root(self) -> Path:
        return self.run.settings.root

    @contextmanager
    def _reporting_hangs(self) -> Iterator[None]:
        try:
            yield
        finally:
            if not self._given:
                faulthandler.cancel_dump_traceback_later()

    def _expect_answer_soon(self) -> None:
        """Should user code hang, its place is written to the log just before the front gives up."""
        if not self._given:
            faulthandler.dump_traceback_later(self.run.settings.load_timeout * 0.9, file=2)

    def _load(self, command: Message) -> Message:
        settings = Settings.from_json(command["settings"])
        self.file = Path(command["file"])
        self.run = RunContext(settings, self.file.parent, **{name: command[name] for name in CHOICE_NAMES})
        self.run.remote = command.get("remote", False)
        register_secrets(command["flags"])
        RUN.set(self.run)
        if not self._given:
            self._take_over_process()
            self._expect_answer_soon()
            self._evals = eval_files.load_evals(self.file, self._root)
        declared = {name.partition(".")[0] for name in flags.flag_defaults()}
        for overrides in (command["flags"], *command["other_flags"]):
            flags.check_overrides({k: v for k, v in overrides.items() if k.partition(".")[0] in declared})
        evals = [
            {
                "name": e.name,
                "line": e.source[1],
                "tags": e.tags,
                "flags": e.flags,
                "capability": e.capability,
                "step": e.step,
                "scorers": [s.name for s in e.scorers],
            }
            for e in self._evals.values()
        ]
        return _plain(
            {"type": "loaded", "version": protocol.VERSION, "evals": evals, "flags": flags.describe_flags()}
        )

    def _take_over_process(self) -> None:
        settings = self.run.settings
        os.chdir(settings.root)
        set_process_run(self.run)
        self._sources = Sources(settings.root, self.file, (settings.store_path, settings.cache_path))
        self._sources.install()

    def _definition(self, name: str, options: dict[str, Any]) -> Eval:
        if name not in self._evals:
            raise NotFoundError(f"{self.file.name} no longer defines the eval {name}. Run it again.")
        return settled(self._evals[name], self.run.settings, options)

    def _inspect(self, command: Message) -> Message:
        from mcp_evals.engine.worker.planning.inspection import inspect_eval

        self._expect_answer_soon()
        found = inspect_eval(self._definition(command["eval"], {}), self._loop.wait_for, self._alive)
        return _plain({"type": "inspected", **found})

    def _plan(self, command: Message) -> Message:
        self._expect_answer_soon()
        options, stored = command["options"], None
        if command["rescore"]:
            from mcp_evals.engine.worker.trials.stored_outputs import StoredTrials
            from mcp_evals.store.database import History

            stored = StoredTrials(History(self.run.settings.store_path), command["rescore"])
        definition = self._definition(command["eval"], options)
        for scorer in definition.scorers:
            scorer.prepare()
        self.plan = plan = make_plan(
            definition,
            Spool(Path(command["spool"]) if command["spool"] else None),
            self._loop.wait_for,
            limit=options.get("limit"),
            named=options.get("cases") or (),
            only=stored.positions if stored else command["only"],
            stored_trials=stored,
            alive=self._alive,
        )
        copied = (
            "trials",
            "concurrency",
            "timeout",
            "tags",
            "capability",
            "step",
            "metadata",
            "fail_under",
            "cluster_by",
        )
        described = {
            **{name: getattr(definition, name) for name in copied},
            "scorers": {scorer.name: describe_scorer(scorer) for scorer in definition.scorers},
            "scope": definition.flags,
            "flags": flags.flag_values(),
            "transcripts": isinstance(plan.spool[0].case.input, LoggedInput),
            "warnings": plan.warnings,
        }
        return {
            "type": "planned",
            **_plain(described),
            **{name: getattr(plan, name) for name in ("total", "data_hash", "partial")},
            "index": plan.spool.index,
            "eval_hash": file_hash(self.file),
            "code": self._code(),
            "ids": [item.id for item in plan.spool.first(plan.total)] if command["ids"] else None,
        }

    def _alive(self) -> None:
        """Reading a great deal of data is no hang."""
        if time.monotonic() - self._alive_at > min(self.run.settings.load_timeout / 10, 0.5):
            self._alive_at = time.monotonic()
            self._expect_answer_soon()
            self._send({"type": "alive"})

    def _code(self) -> dict[str, str]:
        if self._sources is None:
            return {}
        for path in self.run.data_files.copy():
            self._sources.note(path)
        return self._sources.hashes()

    def _runner(self, command: Message) -> Runner:
        if self.plan is None and None in command["index"]:
            # Cases that cannot be pickled must be built again in each worker.
            again = self._plan({**command["plan"], "spool": None})
            if again["data_hash"] != command["data_hash"]:
                raise DataError(
                    "The cases cannot be pickled, and differ when read again. Make the data repeatable."
                )
        spool = self.plan.spool if self.plan else Spool(Path(command["plan"]["spool"]), command["index"])
        definition = self._definition(command["eval"], command["plan"]["options"])
        self.run.spent_elsewhere, self.run.workers = command["spent"], command["workers"]
        runner = Runner(self.run, definition, spool, command, self._loop, self._commands, self._send)
        if self._sources:
            self._sources.on_own_signal = runner.in_flight.note_own_signal
        return runner

    def _run(self, runner: Runner) -> None:
        """The control loop takes another thread, since user code may need this one and never give it back."""

        def control() -> None:
            try:
                self._send({**runner.control(), "code": self._code()})
            finally:
                if self._given:
                    runner.lanes.close()
                self._leave()

        controller = threading.Thread(target=contextvars.copy_context().run, args=(control,), daemon=True)
        controller.start()
        runner.lanes.serve()
        controller.join()


def _plain(message: Message) -> Message:
    return dict(redact_all(to_plain(message)))
