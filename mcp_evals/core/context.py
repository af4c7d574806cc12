"""What code inside a run can see of it: the run, and the trial that it is part of."""

import itertools
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcp_evals.core.errors import UsageError
from mcp_evals.core.options import RunOptions
from mcp_evals.core.storable import to_stored
from mcp_evals.core.usage import Ledger, Usage, format_cost

if TYPE_CHECKING:
    from mcp_evals.core.settings import Settings


@dataclass
class Halt:
    """Why a run must stop. `failed` tells a fault from a limit that was reached."""

    reason: str
    failed: bool


@dataclass(eq=False)
class RunContext:
    """The run that a worker is serving."""

    settings: "Settings"
    options: RunOptions = field(default_factory=RunOptions)
    # The text that this run uses for a prompt, in place of the promoted one.
    prompts: dict[str, str] = field(default_factory=dict)
    # What `Eval(replay=)` says. It is known once the eval is chosen.
    eval_replays: bool | None = None
    eval_folder: Path | None = None
    # On a cluster, where the cases arrive from elsewhere and data files may be absent.
    remote: bool = False
    # How many workers share the run, and so its rate limit.
    workers: int = 1
    halted: Halt | None = None
    spent_here: float = 0.0
    spent_elsewhere: float = 0.0
    flags_read: set[str] = field(default_factory=set)
    prompts_used: dict[str, str] = field(default_factory=dict)
    data_files: set[str] = field(default_factory=set)
    warnings: dict[str, None] = field(default_factory=dict)
    # State that other layers keep for the length of a run, such as a rate limiter.
    shared: dict[Any, Any] = field(default_factory=dict)
    _unreported: Ledger = field(default_factory=Ledger)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def flags(self) -> Mapping[str, Any]:
        return self.options.flags

    @property
    def use_cache(self) -> bool:
        return not self.options.no_cache

    @property
    def judge_model(self) -> str | None:
        """It overrides the model of every judge, even one that names its own."""
        return self.options.judge_model

    @property
    def replay(self) -> bool:
        """Whether the application's own model calls are answered from the cache."""
        if self.options.replay or self.options.replay_only:
            return True
        return self.settings.replay if self.eval_replays is None else self.eval_replays

    @property
    def replay_only(self) -> bool:
        return self.options.replay_only

    @property
    def max_cost(self) -> float | None:
        return self.settings.budget(self.options.max_cost)

    @property
    def over_budget(self) -> bool:
        return self.max_cost is not None and self.spent_here + self.spent_elsewhere >= self.max_cost

    def halt(self, reason: str, *, failed: bool) -> None:
        """Stop the run. The calling trial is dropped, even if user code swallows the error that follows."""
        self.halted = self.halted or Halt(reason, failed)
        if trial := current_trial():
            trial.void = True

    def warn(self, message: str) -> None:
        if len(self.warnings) < 50:
            self.warnings[message] = None
        if (trial := current_trial()) and len(trial.warnings) < 20 and message not in trial.warnings:
            trial.warnings = (*trial.warnings, message)

    def halt_for_budget(self) -> str:
        spent = format_cost(self.spent_here + self.spent_elsewhere)
        reason = (
            f"The budget of {format_cost(self.max_cost)} was reached ({spent} spent). "
            "Calls under way still count, so a lower concurrency keeps closer to it."
        )
        self.halt(reason, failed=False)
        return reason

    def add_usage(self, usage: Usage) -> None:
        with self._lock:
            self._unreported.add(usage)
            self.spent_here += usage.cost_usd

    def take_usage(self) -> list[Usage]:
        with self._lock:
            taken, self._unreported = self._unreported, Ledger()
        return taken.entries()


class TrialContext:
    """One execution of one case. Defaults live on the class, since most trials touch none of them."""

    role = "task"
    void = False
    facts: dict[str, Any] | None = None
    usage: Ledger | None = None
    spans: list[dict[str, Any]] | None = None
    # Set by tracing on the trial's first span, to close the trace when the trial ends.
    trace: Any = None
    captured: list[str] | None = None
    captured_size = 0
    warnings: tuple[str, ...] = ()
    _paused_total = 0.0
    _paused_since = 0.0
    _pauses = 0

    def __init__(self, run: RunContext, case_id: str, number: int) -> None:
        self.run = run
        self.case_id = case_id
        self.number = number
        self.started = time.perf_counter()

    def elapsed(self) -> float:
        """Seconds that count against the timeout."""
        now = self._paused_since if self._pauses else time.perf_counter()
        return now - self.started - self._paused_total

    def count(self, event: str) -> int:
        """How often this has been counted before."""
        counts = vars(self).setdefault("_counts", {})
        return int(next(counts.setdefault(event, itertools.count())))

    def restart_clock(self) -> None:
        self.started = self._paused_since = time.perf_counter()
        self._paused_total = 0.0

    def add_span(self, span: dict[str, Any]) -> None:
        if self.spans is None:
            self.spans = []
        if len(self.spans) < 1000:
            self.spans.append(span)


TRIAL: ContextVar[TrialContext | None] = ContextVar("mcp_evals_trial", default=None)
RUN: ContextVar[RunContext | None] = ContextVar("mcp_evals_run", default=None)
UNTRACKED: ContextVar[bool] = ContextVar("mcp_evals_untracked", default=False)
# A worker serves one run, so threads that user code starts there belong to it as well.
_process_run: RunContext | None = None
_pause_lock = threading.Lock()

current_trial: Callable[[], TrialContext | None] = TRIAL.get


def current_run() -> RunContext | None:
    return RUN.get() or _process_run


def set_process_run(run: RunContext) -> None:
    global _process_run
    _process_run = run


@contextmanager
def untracked() -> Iterator[None]:
    """Files that are read inside are not recorded as something that the run depends on."""
    token = UNTRACKED.set(True)
    try:
        yield
    finally:
        UNTRACKED.reset(token)


@contextmanager
def off_the_clock() -> Iterator[None]:
    """Time spent inside, such as waiting on a rate limit, does not count against the trial."""
    trial = current_trial()
    if trial is None:
        yield
        return
    with _pause_lock:
        if not trial._pauses:
            trial._paused_since = time.perf_counter()
        trial._pauses += 1
    try:
        yield
    finally:
        with _pause_lock:
            if trial._pauses == 1:
                trial._paused_total += time.perf_counter() - trial._paused_since
            trial._pauses -= 1


def add_usage(usage: Usage) -> None:
    """Charge the current trial and run, if any."""
    if trial := current_trial():
        usage.role = trial.role
        trial.usage = trial.usage or Ledger()
        trial.usage.add(usage)
    if run := current_run():
        run.add_usage(usage)


def fact(name: str, value: Any) -> None:
    """Record a measure of the current case that is no score, such as a count.

    Outside a run it does nothing.
    """
    if not isinstance(name, str) or not name:
        raise UsageError(f'A fact\'s name must be text, as in fact("retrieved", 12), not {name!r}.')
    if trial := current_trial():
        if trial.facts is None:
            trial.facts = {}
        trial.facts[name] = to_stored(value)
