"""One worker's life: load an eval file, plan one of its evals, run that eval's cases."""

import contextvars
import faulthandler
import queue
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NoReturn

from mcp_evals.core import flags
from mcp_evals.core.context import RUN, RunContext
from mcp_evals.core.eval import Eval
from mcp_evals.core.trial_end import TIMEOUT
from mcp_evals.metering.installing import metered, write_notes
from mcp_evals.project.root import relative
from mcp_evals.support.errors import DataError, NotFoundError
from mcp_evals.support.redaction import register_secrets
from mcp_evals.tracing.framework_tools import trace_framework_tools
from mcp_evals.worker import describing, protocol
from mcp_evals.worker.lanes.base import Abandoned
from mcp_evals.worker.lanes.event_loop import EventLoop
from mcp_evals.worker.loading import eval_files, installed
from mcp_evals.worker.loading.defaults import with_defaults
from mcp_evals.worker.loading.own_process import OwnProcess
from mcp_evals.worker.loading.preloading import PreloadedLibraries, preload
from mcp_evals.worker.loading.sources import Sources
from mcp_evals.worker.planning.plan import PlannedCases, make_plan
from mcp_evals.worker.protocol import (
    Alive,
    Inspect,
    Inspected,
    Load,
    Loaded,
    Outdated,
    Plan,
    Planned,
    Preload,
    Quit,
    Start,
    WorkerMessage,
)
from mcp_evals.worker.runner import Runner
from mcp_evals.worker.spool import Spool


class Session:
    """With `given`, it runs that eval inside its caller's process, and leaves the process as it is."""

    run: RunContext
    file: Path
    _sources: Sources

    def __init__(
        self,
        commands: "queue.SimpleQueue[WorkerMessage]",
        send: Callable[[WorkerMessage], None],
        leave: Callable[[], None],
        given: Eval | None = None,
        loop: EventLoop | None = None,
        preloaded: PreloadedLibraries | None = None,
    ) -> None:
        self.plan: PlannedCases | None = None
        self._commands = commands
        self._send = send
        self._end_process = leave
        self._metering = ExitStack()
        self._given = given
        self._evals = {given.name: given} if given else {}
        self._chosen: Eval | None = None
        self._preloaded = preloaded
        self._process: OwnProcess | None = None
        self._running: Runner | None = None
        self._is_outdated = False
        self._loop = loop or EventLoop()
        self._alive_at = time.monotonic()

    def serve(self) -> None:
        while not isinstance(command := self._commands.get(), Quit):
            try:
                runner = self._obey(command)
            except BaseException as error:
                if self._is_outdated:
                    self._send(protocol.Finished(halt=None, stuck=None, teardown_error=None))
                    break
                self._report(error)
                continue
            finally:
                if not self._given:
                    faulthandler.cancel_dump_traceback_later()
            if runner:
                self._run(runner)
                return
        self._loop.stop()
        self._leave()

    def _leave(self) -> None:
        # A worker keeps its hooks to the end, since a thread that was given up may still call a model.
        if self._given:
            self._metering.close()
        self._end_process()

    def _obey(self, command: WorkerMessage) -> Runner | None:
        if isinstance(command, Preload):
            self._preloaded = preload(command.imports)
        elif isinstance(command, Load):
            self._answer(self._load(command))
        elif isinstance(command, Inspect):
            self._answer(self._inspect(command))
        elif isinstance(command, Plan):
            self._answer(self._plan(command))
        elif isinstance(command, protocol.Measure):
            self._answer(self._measure(command))
        elif isinstance(command, Start):
            return self._runner(command)
        return None

    def _answer(self, message: WorkerMessage) -> None:
        self._review_imports()
        self._send(message)

    def _report(self, error: BaseException) -> None:
        root = self.run.settings.root
        line = self._chosen.source[1] if self._chosen else None
        failed = eval_files.failure(error, root, relative(root, self.file), line)
        self._send(failed.replace(error=error) if self._given else failed)

    def _expect_answer_soon(self) -> None:
        if self._process:
            self._process.expect_answer_soon()

    def _load(self, command: Load) -> Loaded:
        self.file = command.file
        self.run = RunContext(
            command.settings,
            command.options,
            command.prompts,
            eval_folder=self.file.parent,
            remote=command.remote,
        )
        register_secrets(command.options.flags)
        RUN.set(self.run)
        self._sources = Sources(self.run, self.file)
        if not self._given:
            self._process = OwnProcess(self.run, self._sources, self._preloaded, self._outdated)
        self._metering.enter_context(metered(self.run))
        trace_framework_tools()
        if self._process:
            self._evals = self._process.load_evals(self.file)
        declared = {name.partition(".")[0] for name in flags.flag_defaults()}
        for overrides in (command.options.flags, *command.other_flags):
            flags.check_overrides({k: v for k, v in overrides.items() if k.partition(".")[0] in declared})
        return Loaded(
            version=protocol.VERSION,
            evals=[describing.eval_description(definition) for definition in self._evals.values()],
            flags=flags.describe_flags(),
            python=installed.interpreter_name(command.settings),
        )

    def _outdated(self, reason: str) -> NoReturn:
        """Give up, and keep no result that the preloaded libraries may have touched since."""
        self._is_outdated = True
        self._send(Outdated(reason=reason))
        if self._running:
            self._running.give_up()
        raise Abandoned

    def _review_imports(self) -> None:
        if self._process:
            self._process.review_imports()
            self._send(self._process.imported())

    def _choose(self, name: str) -> Eval:
        """The eval of that name, as it will run."""
        self._chosen = self._evals.get(name)
        if self._chosen is None:
            raise NotFoundError(f"{self.file.name} no longer defines the eval {name}. Run it again.")
        self.run.eval_name, self.run.eval_replays = name, self._chosen.replay
        self.run.eval_holdout = self._chosen.holdout
        definition = with_defaults(self._chosen, self.run.settings, self.run.options)
        self.run.shared[TIMEOUT] = definition.timeout
        return definition

    def _inspect(self, command: Inspect) -> Inspected:
        from mcp_evals.worker.planning.inspection import inspect_eval

        self._expect_answer_soon()
        return inspect_eval(self._choose(command.eval), self._loop.wait_for, self._alive)

    def _plan(self, command: Plan) -> Planned:
        self._expect_answer_soon()
        definition, stored = self._choose(command.eval), None
        if command.rescore:
            from mcp_evals.store.database import History
            from mcp_evals.worker.planning.stored_trials import StoredTrials

            stored = StoredTrials(History(self.run.settings.store_path), command.rescore, definition)
        for scorer in definition.scorers:
            scorer.prepare()
        self.plan = make_plan(
            definition,
            Spool(command.spool),
            self._loop.wait_for,
            limit=self.run.options.limit,
            sample=self.run.options.sample,
            named=self.run.options.cases,
            only=stored.positions if stored else command.only,
            stored_trials=stored,
            alive=self._alive,
        )
        for pattern in self._sources.note_matching(definition.depends_on):
            self.plan.warnings.append(
                f"depends_on {pattern} matches no file. It starts at the project's root."
            )
        if stored:
            self.plan.warnings += stored.warnings()
        dependencies = describing.dependencies(definition, self.file, self.run.settings, self._sources)
        return describing.planned(
            definition, self.plan, dependencies, self._sources.use(), with_ids=command.with_ids
        )

    def _alive(self) -> None:
        if time.monotonic() - self._alive_at > min(self.run.settings.load_timeout / 10, 0.5):
            self._alive_at = time.monotonic()
            self._expect_answer_soon()
            self._send(Alive())

    def _spool(self, start: Start) -> Spool:
        if self.plan is None and None in start.planned.index:
            # Cases that cannot be pickled must be built again in each worker.
            again = self._plan(start.plan.replace(spool=None))
            if again.data_hash != start.planned.data_hash:
                raise DataError(
                    "The cases cannot be pickled, and differ when read again. Make the data repeatable."
                )
        return self.plan.spool if self.plan else Spool(start.plan.spool, start.planned.index)

    def _measure(self, command: protocol.Measure) -> protocol.MetricValues:
        from mcp_evals.worker.own_metrics import measure_own

        spool, definition = self._spool(command.start), self._choose(command.start.plan.eval)
        return protocol.MetricValues(
            metrics=measure_own(definition, spool, command, self.run.settings, self._alive)
        )

    def _runner(self, start: Start) -> Runner:
        spool = self._spool(start)
        definition = self._choose(start.plan.eval)
        self.run.spent_elsewhere, self.run.workers = start.spent_usd, start.workers
        runner = Runner(
            self.run, definition, spool, start, self._loop, self._sources, self._commands, self._send
        )
        self._sources.on_own_signal = runner.in_flight.note_own_signal
        if not start.plan.rescore and not (definition.task and definition.task.unfilled):
            self._expect_answer_soon()
            runner.set_up_fixtures()
        return runner

    def _run(self, runner: Runner) -> None:
        """The control loop takes another thread, since user code may need this one and never give it back."""

        def control() -> None:
            try:
                runner.control(self._review_imports)
                write_notes(self.run)
                self._send(
                    protocol.Finished(
                        halt=self.run.halted, stuck=runner.lanes.stuck, teardown_error=runner.teardown.failure
                    )
                )
            finally:
                if self._given:
                    runner.lanes.close()
                self._leave()

        self._running = runner
        controller = threading.Thread(target=contextvars.copy_context().run, args=(control,), daemon=True)
        controller.start()
        runner.lanes.serve()
        controller.join()
