"""Keeps a task's processes for the length of a run. Each serves one trial at a time, whose calls it makes."""

import atexit
import contextvars
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcp_evals.core.context import RunContext, current_run, off_the_clock
from mcp_evals.core.current_settings import current_settings
from mcp_evals.core.trial_end import at_trial_end
from mcp_evals.llm.spending import check_budget, stop_run
from mcp_evals.metering.programs import MeteredProgram
from mcp_evals.support.child_process import program_environment
from mcp_evals.support.errors import EvalsError, HarnessError
from mcp_evals.tasks.rpc_process import RpcProcess

LAUNCHERS = Path(__file__).with_name("launchers")
_WATCH_SECONDS = 0.05


@dataclass(frozen=True)
class Program:
    """How to start one of a pool's processes."""

    # What errors call it.
    title: str
    words: tuple[str, ...]
    folder: Path
    # Is given a new process and the seconds that it may take, and returns what trials need to know of it.
    greet: Callable[[RpcProcess, float], Any]
    # False if it only helps a task that calls the model itself.
    is_task: bool
    variables: Mapping[str, str] = field(compare=False)


class PooledProcess:
    rpc: RpcProcess
    greeting: Any

    def __init__(self, program: Program, run: RunContext | None) -> None:
        self.program = program
        self.is_started = False
        self._environment = program_environment() | dict(program.variables)
        self._metered = None
        if run and run.settings.metering:
            self._metered = MeteredProgram(run, program.words, program.folder, self._environment)

    @property
    def can_serve(self) -> bool:
        return self.is_started and self.rpc.is_alive and not (self._metered and self._metered.proxy.is_closed)

    def start(self) -> None:
        environment = self._metered.environment if self._metered else self._environment
        self.rpc = RpcProcess(self.program.words, self.program.folder, environment)
        self.greeting = self.program.greet(self.rpc, current_settings().load_timeout)
        self.is_started = True

    @contextmanager
    def trial(self) -> Iterator[None]:
        """What it prints inside, and its calls to models, are the current trial's."""
        metered = self._metered
        with metered.trial(is_last=False, is_task=self.program.is_task) if metered else nullcontext():
            try:
                yield
            except EvalsError as error:
                if metered:
                    error.args = (metered.proxy.with_real_addresses(str(error)),)
                raise
            finally:
                self.print_log()

    def print_log(self) -> None:
        if hasattr(self, "rpc"):
            print(self.rpc.take_log(), end="", file=sys.stderr)

    def close(self) -> None:
        if hasattr(self, "rpc"):
            self.rpc.close()
        if self._metered:
            self._metered.close()


class _Pool:
    def __init__(self, run: RunContext) -> None:
        self._run = run
        self._changed = threading.Condition()
        self._idle: list[PooledProcess] = []
        self._starting = 0
        # None until a process has started.
        self._may_grow_at: float | None = None
        self._closer: threading.Thread | None = None

    def take(self, program: Program) -> PooledProcess:
        """An idle process, or else one that `start` is to be called on."""
        while True:
            with self._changed:
                if not self._idle:
                    if self._may_start_one():
                        if self._run.halted and self._run.halted.failed:
                            check_budget()
                        made = PooledProcess(program, self._run)
                        self._starting += 1
                        return made
                    self._changed.wait(_WATCH_SECONDS)
                    continue
                process = self._idle.pop()
            if process.can_serve and process.program.variables == program.variables:
                return process
            process.close()

    def _may_start_one(self) -> bool:
        """A quick run, such as a replayed one, is over before a second process would be ready."""
        if self._may_grow_at is None:
            return not self._starting
        return time.monotonic() > self._may_grow_at and self._starting < (os.cpu_count() or 1)

    def start(self, process: PooledProcess) -> None:
        """If the first one fails, so would all, and the run stops as for an eval that does not load."""
        began = time.monotonic()
        try:
            process.start()
            took = time.monotonic() - began
            self._may_grow_at = self._may_grow_at or time.monotonic() + min(took / 2, 1)
        except EvalsError as error:
            if self._may_grow_at:
                raise HarnessError(
                    f"Another process of {process.program.title} did not start. If only one can run at a "
                    f"time, set concurrency=1. {error}"
                ) from None
            raise stop_run(f"{process.program.title} did not start. {error}") from None
        finally:
            with self._changed:
                self._starting -= 1
                self._changed.notify_all()

    def keep(self, process: PooledProcess) -> None:
        with self._changed:
            self._idle.append(process)
            self._changed.notify()
            if self._closer is None:
                self._closer = threading.Thread(
                    target=contextvars.Context().run, args=(self._close_after_run,), daemon=True
                )
                self._closer.start()

    def _close_after_run(self) -> None:
        """For a run in its caller's process. A worker's processes are ended with it, by its keeper."""
        atexit.register(self._close_idle)
        while not self._run.has_ended:
            time.sleep(_WATCH_SECONDS)
        self._close_idle()
        atexit.unregister(self._close_idle)

    def _close_idle(self) -> None:
        with self._changed:
            while self._idle:
                self._idle.pop().close()
            self._closer = None


@contextmanager
def process_for_trial(program: Program, *, fresh: bool = False) -> Iterator[PooledProcess]:
    """One that no other trial is using. It is kept for the next, unless it failed or `fresh` is set."""
    run = current_run()
    if run is None:
        with closing(PooledProcess(program, None)) as process, process.trial():
            process.start()
            yield process
        return
    pool: _Pool = run.shared.setdefault(program, _Pool(run))
    with off_the_clock():
        process = pool.take(program)
    # Whichever acquires it settles what becomes of the process: this thread, or the trial's end.
    settling = threading.Lock()

    def end_if_still_in_use() -> None:
        if settling.acquire(blocking=False):
            process.print_log()
            process.close()

    at_trial_end("The program", end_if_still_in_use)
    is_sound = False
    try:
        with process.trial():
            if not process.is_started:
                with off_the_clock():
                    pool.start(process)
            yield process
        is_sound = True
    except EvalsError:
        # No request is under way then, unless the process has gone.
        is_sound = True
        raise
    finally:
        if settling.acquire(blocking=False) and is_sound and process.can_serve and not fresh:
            pool.keep(process)
        else:
            process.close()
