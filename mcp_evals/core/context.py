"""What code inside a run can see of it: the run, and the trial that it is part of."""

import itertools
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from mcp_evals.core.counted_calls import CountedCalls
from mcp_evals.core.options import RunOptions
from mcp_evals.core.trial_spans import SpanRecord, TrialSpans
from mcp_evals.core.usage import Ledger, Usage, format_cost
from mcp_evals.project.settings import Settings
from mcp_evals.support.errors import UsageError
from mcp_evals.support.storable import to_stored


@dataclass
class Halt:
    """Why a run must stop. `failed` tells a fault from a limit that was reached."""

    reason: str
    failed: bool


@dataclass(eq=False)
class RunContext:
    """The run that a worker is serving."""

    settings: Settings
    options: RunOptions = field(default_factory=RunOptions)
    # The text that this run uses for a prompt, in place of the promoted one.
    prompts: dict[str, str] = field(default_factory=dict)
    # What `Eval(replay=)` says. It is known once the eval is chosen.
    eval_replays: bool | None = None
    eval_name: str | None = None
    eval_holdout: float | None = None
    eval_folder: Path | None = None
    # On a cluster, where the cases arrive from elsewhere and data files may be absent.
    remote: bool = False
    # How many workers share the run, and so its rate limit.
    workers: int = 1
    halted: Halt | None = None
    # Threads that the run started may outlive it.
    has_ended: bool = False
    spent_here: float = 0.0
    spent_elsewhere: float = 0.0
    flags_read: set[str] = field(default_factory=set)
    prompts_used: dict[str, str] = field(default_factory=dict)
    data_files: set[str] = field(default_factory=set)
    # As in `TrialContext`, for any trial.
    had_unseen_activity: bool = False
    warnings: dict[str, None] = field(default_factory=dict)
    # State that other layers keep for the length of a run, such as a rate limiter.
    shared: dict[Any, Any] = field(default_factory=dict)
    _unreported: deque[Usage] = field(default_factory=deque)
    _differing_places: Counter[str] = field(default_factory=Counter)
    # An example of the commonest way in which requests differed from the recorded ones.
    replay_difference: str | None = None
    # When a call was last made that could be placed in no trial, by `time.perf_counter`.
    unplaced_call_at: float = 0.0
    # The calls that have been sent and not yet charged.
    calls_under_way: set[object] = field(default_factory=set)
    # The cases that have run since the run first kept a reply for replay. None until it does.
    recorded_cases: set[str] | None = None
    # Reentrant, since the garbage collector may end a stream, and so charge for it, at any moment.
    _lock: threading.RLock = field(default_factory=threading.RLock)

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

    @property
    def budget_left(self) -> float:
        return math.inf if self.max_cost is None else self.max_cost - self.spent_here - self.spent_elsewhere

    def halt(self, reason: str, *, failed: bool) -> None:
        """Stop the run. The calling trial is dropped, even if user code swallows the error that follows."""
        self.halted = self.halted or Halt(reason, failed)
        if trial := current_trial():
            trial.void = True

    def warn(self, message: str) -> None:
        """Show the message once with the run, and with the calling trial."""
        if len(self.warnings) < 50:
            self.warnings[message] = None
        if (trial := current_trial()) and len(trial.warnings) < 20 and message not in trial.warnings:
            trial.warnings = (*trial.warnings, message)

    def note_replay_difference(self, place: str, example: str) -> None:
        with self._lock:
            counts = self._differing_places
            if counts[place] == max(counts.values(), default=0):
                self.replay_difference = example
            counts[place] += 1

    def halt_for_budget(self) -> str:
        """Stop the run at its budget, and return the reason."""
        spent = format_cost(self.spent_here + self.spent_elsewhere)
        self.halt(f"The budget of {format_cost(self.max_cost)} was reached ({spent} spent).", failed=False)
        assert self.halted
        return self.halted.reason

    def add_usage(self, usage: Usage) -> None:
        self._unreported.append(usage)
        with self._lock:
            self.spent_here += usage.cost_usd

    def take_usage(self) -> list[Usage]:
        """What has been used since this was last called."""
        with self._lock:
            taken = [self._unreported.popleft() for _ in range(len(self._unreported))]
        return Ledger(taken).entries()


class OpenCall(Protocol):
    """A model's reply that the application has begun to read, and not yet finished."""

    read_on: Callable[[], bool] | None
    read_on_async: Callable[[], Awaitable[None]] | None

    def finish(self) -> None: ...


class _Wait(NamedTuple):
    since: float
    longest_s: float


class TrialContext:
    """One execution of one case. Defaults live on the class, since most trials touch none of them."""

    role = "task"
    void = False
    has_ended = False
    facts: dict[str, Any] | None = None
    usage: Ledger | None = None
    # Set by tracing on the trial's first span. It ends the span that holds the others.
    end_trace: Callable[[], None] | None = None
    captured: list[str] | None = None
    captured_size = 0
    warnings: tuple[str, ...] = ()
    open_calls: tuple[OpenCall, ...] = ()
    # Why a call of the current step was not answered under replay_only.
    replay_miss: str | None = None
    # The task sent something that we did not read, such as a request to another service.
    had_unseen_activity = False
    # The programs and protocols by which it may have called a model unseen.
    ways_out: frozenset[str] = frozenset()
    has_reported_calls = False
    # For each span of a model call that gave no tokens, the spans around it, which may yet give them.
    uncounted_spans: tuple[frozenset[str], ...] = ()
    # Set by tracing. It takes note of other libraries' spans that the task has left open.
    keep_open_spans: Callable[[], None] | None = None
    # The task is a framework's own object, and no function of the user's.
    runs_framework_object = False
    # The task's latest call to a model failed because the service did.
    model_was_down = False
    _spans: TrialSpans | None = None
    _waits: Mapping[str, _Wait] = {}
    _paused_total = 0.0
    _paused_since = 0.0
    _pauses = 0

    def __init__(self, run: RunContext, case_id: str, number: int) -> None:
        self.run = run
        self.case_id = case_id
        self.number = number
        self.started = time.perf_counter()
        # Its own, since threads that queue for one lock slow each other down.
        self._lock = threading.RLock()

    @property
    def shared(self) -> dict[Any, Any]:
        """State that other layers keep for the length of the trial."""
        state: dict[Any, Any] = vars(self).setdefault("_shared", {})
        return state

    def elapsed(self) -> float:
        """Seconds that count against the timeout."""
        now = self._paused_since if self._pauses else time.perf_counter()
        elapsed = now - self.started - self._paused_total
        if self._waits:
            elapsed -= max(_waited(wait, now) for wait in self._waits.values())
        return elapsed

    def begin_wait(self, request: str, longest_s: float) -> None:
        """Stop the clock while the application's own client waits to send a request again."""
        with self._lock:
            self._waits = {**self._waits, request: _Wait(time.perf_counter(), longest_s)}

    def end_wait(self, request: str) -> None:
        """The request is being sent again, so the time since its refusal really was a wait."""
        if request not in self._waits:
            return
        with self._lock:
            others, now = dict(self._waits), time.perf_counter()
            if wait := others.pop(request, None):
                self._paused_total += _waited(wait, self._paused_since if self._pauses else now)
                # Time in which several requests waited is taken off once.
                self._waits = {name: other._replace(since=now) for name, other in others.items()}

    def forget_waits(self) -> None:
        """The requests were never sent again, so the time since was the step's own."""
        if self._waits:
            self._waits = {}

    def count(self, event: str) -> int:
        """How often this has been counted before."""
        counts = vars(self).setdefault("_counts", {})
        return int(next(counts.setdefault(event, itertools.count())))

    def restart_clock(self) -> None:
        self.started = self._paused_since = time.perf_counter()
        self._paused_total = 0.0

    def note_open_call(self, call: OpenCall) -> None:
        with self._lock:
            self.open_calls += (call,)

    def note_finished_call(self, call: OpenCall) -> None:
        with self._lock:
            self.open_calls = tuple(other for other in self.open_calls if other is not call)

    def add_span(self, span: SpanRecord) -> None:
        with self._lock:
            spans = self._spans = self._spans or TrialSpans()
        spans.add(span)

    def span_records(self) -> list[SpanRecord]:
        """The spans that have ended so far, as the history keeps them."""
        return self._spans.records() if self._spans else []

    def end(self) -> None:
        """From now on, what its threads still do counts for the run alone."""
        if self.end_trace:
            self.end_trace()
        self.has_ended = True


def _waited(wait: _Wait, now: float) -> float:
    return min(max(now - wait.since, 0), wait.longest_s)


TRIAL: ContextVar[TrialContext | None] = ContextVar("mcp_evals_trial", default=None)
RUN: ContextVar[RunContext | None] = ContextVar("mcp_evals_run", default=None)
# It overrides the trial's role, for one thread or async task.
ROLE: ContextVar[str | None] = ContextVar("mcp_evals_role", default=None)
# True while `llm` sends a request of its own, which it counts itself.
INSIDE_OWN_CALL: ContextVar[bool] = ContextVar("mcp_evals_inside_own_call", default=False)
UNTRACKED: ContextVar[bool] = ContextVar("mcp_evals_untracked", default=False)
# The variables that follow a trial into the threads that it starts. Tracing adds the current span.
CARRIED_VARIABLES: list[ContextVar[Any]] = [TRIAL, RUN, ROLE]
Carried = dict[ContextVar[Any], Any]

# The runs that this process is serving, the oldest first.
live_runs: list[RunContext] = []
# A worker serves one run, so threads that user code starts there belong to it as well.
_process_run: RunContext | None = None


def current_trial() -> TrialContext | None:
    """The trial that this thread or async task works for, unless that is over."""
    trial = TRIAL.get()
    return None if trial is None or trial.has_ended else trial


def current_run() -> RunContext | None:
    """None in an application that is not being evaluated."""
    run = RUN.get()
    return _process_run if run is None or run.has_ended else run


def current_role() -> str:
    """Whom a model call from here is charged to: "task", "judge", or what `acting_as` names."""
    trial = current_trial()
    return ROLE.get() or (trial.role if trial else "task")


@contextmanager
def acting_as(role: str) -> Iterator[None]:
    """Model calls made inside are counted apart under this role, and stay out of the task's trace."""
    token = ROLE.set(role)
    try:
        yield
    finally:
        ROLE.reset(token)


def counted_calls(owner: TrialContext | RunContext) -> CountedCalls:
    """The calls that have been charged to it, so that a second report of one can be told from a new call."""
    calls: CountedCalls = owner.shared.get(CountedCalls) or owner.shared.setdefault(
        CountedCalls, CountedCalls()
    )
    return calls


def carried_from_here() -> Carried:
    """The values that work handed to another thread needs. Empty outside a run."""
    if current_run() is None:
        return {}
    carried: Carried = {variable: variable.get() for variable in CARRIED_VARIABLES}
    # The task's thread may still be at work when the scorers begin.
    if current_trial() and current_role() == "task":
        carried[ROLE] = "task"
    return carried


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
    with trial._lock:
        if not trial._pauses:
            trial._paused_since = time.perf_counter()
        trial._pauses += 1
    try:
        yield
    finally:
        with trial._lock:
            if trial._pauses == 1:
                trial._paused_total += time.perf_counter() - trial._paused_since
            trial._pauses -= 1


def add_usage(usage: Usage, run: RunContext | None = None) -> None:
    """Charge the current trial, if any, and this run or else the current one."""
    usage.role = current_role()
    if trial := current_trial():
        with trial._lock:
            trial.usage = trial.usage or Ledger()
            trial.usage.add(usage)
    if run := run or current_run():
        run.add_usage(usage)


def note_model_outcome(*, was_down: bool) -> None:
    """An application may catch a model's failure and then raise something else, which hides the cause."""
    if (trial := current_trial()) and current_role() == "task":
        trial.model_was_down = was_down


def note_unseen_activity() -> None:
    """The task has used another program or service. Its cost is unknown unless it makes or records a call."""
    if (trial := current_trial()) and current_role() == "task" and not INSIDE_OWN_CALL.get():
        trial.had_unseen_activity = trial.run.had_unseen_activity = True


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
