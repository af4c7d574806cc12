"""Scores an application's real outputs, in the background."""

import asyncio
import inspect
import os
import queue
import random
import threading
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Future
from concurrent.futures import wait as wait_for_all
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

from mcp_evals.calls.model_call import SCORING_ONLINE
from mcp_evals.core.calling import SCORER_ARGUMENTS, ByName
from mcp_evals.core.case import ABSENT, Case
from mcp_evals.core.context import current_run
from mcp_evals.core.score import Score, as_score
from mcp_evals.core.scorer import Scorer, as_scorers
from mcp_evals.store.database import timestamp
from mcp_evals.support import limits
from mcp_evals.support.errors import EvalsError
from mcp_evals.support.redaction import REDACTED, redact
from mcp_evals.support.storable import own_copy
from mcp_evals.support.text import shorten
from mcp_evals.tracing.judge_names import stored_name
from mcp_evals.tracing.options import options
from mcp_evals.tracing.spans import Span, current_span
from mcp_evals.tracing.writer import writer

_THREADS, _MOST_WAITING, _TIMEOUT_S, _AT_EXIT_S = 8, 1000, 60, 15


@dataclass
class OnlineScore:
    """One scorer's result. With an `error`, it has no value."""

    value: float | None
    passed: bool | None
    reason: str | None
    error: str | None


Scores = dict[str, OnlineScore]


class _ScoredPlace(NamedTuple):
    """What was scored, in the order of the first columns of the online_scores table."""

    trace_id: str
    span_id: str
    created_at: str
    capability: str
    step: str | None


class PendingScores:
    """`.result()`, or `await`, gives the scores by name.

    A scorer that was not sampled or was skipped is absent.
    """

    def __init__(self, future: "Future[Scores]") -> None:
        self._future = future

    def done(self) -> bool:
        """Whether `result` would return at once."""
        return self._future.done()

    def result(self, timeout: float | None = None) -> Scores:
        """Wait for the scores, for at most `timeout` seconds."""
        return self._future.result(timeout)

    def __await__(self) -> Generator[Any, None, Scores]:
        return asyncio.wrap_future(self._future).__await__()


class _Pool:
    """Daemon threads and a bounded queue: a scorer that hangs must not keep the application from ending."""

    def __init__(self) -> None:
        self._process = 0
        self._pending: set[Future[Scores]] = set()
        self._queue: queue.SimpleQueue[tuple[Callable[[], Scores], Future[Scores]]] = queue.SimpleQueue()
        self._deadline: float | None = None
        writer.before_exit.append(self._at_exit)
        # By the time atexit runs, Python refuses the thread pools that a judge's first call needs.
        import concurrent.futures.thread  # noqa: F401 (its own hook must run after ours)

        with suppress(AttributeError, RuntimeError):
            threading._register_atexit(self._finish)  # type: ignore[attr-defined]

    def submit(self, work: Callable[[], Scores], future: "Future[Scores]") -> None:
        if self._process != os.getpid():
            self._process, self._pending, self._queue = os.getpid(), set(), queue.SimpleQueue()
            writer.start()
            for _ in range(_THREADS):
                threading.Thread(target=self._work, daemon=True, name="mcp-evals online").start()
        if len(self._pending) >= _MOST_WAITING:
            raise OverflowError("the scorers cannot keep up; lower their sampling rates")
        self._pending.add(future)
        self._queue.put((work, future))

    def _work(self) -> None:
        SCORING_ONLINE.set(True)
        while True:
            work, future = self._queue.get()
            future.set_result(work())
            self._pending.discard(future)

    def wait(self, seconds: float) -> int:
        """How many are still unfinished."""
        return len(wait_for_all(self._pending.copy(), seconds).not_done)

    def _finish(self) -> int:
        self._deadline = self._deadline or time.monotonic() + _AT_EXIT_S
        return self.wait(max(self._deadline - time.monotonic(), 1))

    def _at_exit(self) -> None:
        if unfinished := self._finish():
            writer.drop("online_evals", unfinished, "the application ended first")


pool = _Pool()


def online_eval(
    capability: str,
    *,
    output: Any,
    input: Any = None,
    scorers: Sequence[Any] = (),
    expected: Any = ABSENT,
    metadata: Mapping[str, Any] | None = None,
    step: str | None = None,
    link: Span | None = None,
    wait: bool = False,
) -> PendingScores:
    """Score an output and attach the scores to `link`, or to the current span. It never raises.

    Each of `scorers` is a scorer, a pair (scorer, rate from 0 to 1), a pair (scorer, predicate), or a dict
    of results that are already known. Inside a run it does nothing.
    """
    future: Future[Scores] = Future()
    future.set_running_or_notify_cancel()
    try:
        entries = scorers if isinstance(scorers, list | tuple) else [scorers]
        chosen = [] if current_run() else list(_sampled(entries))
        if not chosen:
            future.set_result({})
            return PendingScores(future)
        case, kept = Case(own_copy(input), own_copy(expected), metadata), own_copy(output)
        span = _linked(link, capability, input, output)
        where = _ScoredPlace(
            span.trace_id, span.id, timestamp(), redact(str(capability)), step and redact(str(step))
        )
        pool.submit(lambda: _score_all(chosen, case, kept, where), future)
    except Exception as problem:
        writer.drop("online_evals", 1, problem)
        future.set_result({})
    if wait:
        future.result()
    return PendingScores(future)


async def aonline_eval(capability: str, *, output: Any, wait: bool = False, **details: Any) -> PendingScores:
    """As `online_eval`. With `wait`, it waits without blocking the event loop."""
    pending = online_eval(capability, output=output, **details)
    if wait:
        await pending
    return pending


def _sampled(entries: Sequence[Any]) -> Iterator[tuple[Scorer, ByName | None]]:
    """A faulty entry costs only itself. A repeated name is numbered, so that scores are never pooled."""
    seen: Counter[str] = Counter()
    for entry in entries:
        try:
            scorers, rate, condition = _read_entry(entry)
        except EvalsError as problem:
            writer.drop("online_scores", 1, problem)
            continue
        drawn = random.random() < rate
        for scorer in scorers:
            seen[scorer.name] += 1
            if (number := seen[scorer.name]) > 1:
                scorer = copy(scorer)
                scorer.name += f"_{number}"
            if drawn:
                yield scorer, condition


def _read_entry(entry: Any) -> tuple[list[Scorer], float, ByName | None]:
    if isinstance(entry, Mapping):
        return [Scorer(lambda known=known: known, name=str(name)) for name, known in entry.items()], 1, None
    given, sampling = entry if isinstance(entry, tuple) else (entry, 1.0)
    scorers, rate, condition = as_scorers(given), 1.0, None
    if callable(sampling):
        condition = ByName(sampling, "condition", SCORER_ARGUMENTS, subject="input")
    else:
        limits.check_fraction("A sampling rate", sampling)
        rate = sampling
    for call in (condition, *(scorer.call for scorer in scorers), *(scorer.when for scorer in scorers)):
        if call:
            call.check()
    return scorers, rate, condition


def _linked(link: Span | None, capability: str, input: Any, output: Any) -> Span:
    """The span gets the input and output if it has none, so that it can become a case."""
    span = link or current_span()
    if span is None:
        with Span(capability, input=input) as span:
            span.set_output(output)
    span.set_missing_content(input, output)
    return span


def _score_all(
    chosen: list[tuple[Scorer, ByName | None]], case: Case, output: Any, where: _ScoredPlace
) -> Scores:
    arguments = {"input": case.input, "output": output, "metadata": case.metadata, "case": case, "trial": 0}
    arguments |= {"expected": case.expected} if case.has_expected else {}
    found = {}
    for scorer, condition in chosen:
        model, name = None, scorer.name
        try:
            model = scorer.model()
            name = stored_name(scorer, model, "/".join(filter(None, (where.capability, where.step))))
            score = _score(scorer, condition, arguments)
            if score.value is None:
                continue
            result = OnlineScore(
                score.value,
                score.value >= scorer.threshold if score.passed is None else score.passed,
                score.reason,
                None,
            )
        except BaseException as error:
            result = OnlineScore(None, None, None, f"{type(error).__name__}: {error}")
        found[scorer.name] = result
        # A reason often quotes the output.
        texts = [
            text and (REDACTED if options.redact else redact(shorten(text, limits.REASON_CHARACTERS)))
            for text in (result.reason, result.error)
        ]
        writer.put(
            (
                "online_scores",
                (*where, name, model, scorer.threshold, result.value, result.passed, *texts),
            )
        )
    return found


def _score(scorer: Scorer, condition: ByName | None, arguments: Mapping[str, Any]) -> Score:
    calls = [call for call in (condition, scorer.when, scorer.call) if call]
    if "expected" not in arguments and any("expected" in call.required for call in calls):
        return Score(None)
    if not all(_settled(call(arguments)) for call in calls[:-1]):
        return Score(None)
    return as_score(_settled(scorer.call(arguments)))


def _settled(value: Any) -> Any:
    return asyncio.run(asyncio.wait_for(value, _TIMEOUT_S)) if inspect.isawaitable(value) else value
