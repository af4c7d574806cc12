"""The definition of an eval. Constructing one registers it and runs nothing."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from mcp_evals.core.calling import CASE_ARGUMENTS, TRACE, ByName, Task, holds_todo
from mcp_evals.core.enricher import Enricher, as_enrichers
from mcp_evals.core.fixture import in_order
from mcp_evals.core.metric import as_metrics
from mcp_evals.core.scorer import Scorer, as_scorers
from mcp_evals.support import limits
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import did_you_mean, listing, show


class Unstated(int):
    """A default that the project's settings may replace, unlike the same number written out."""


_CONCURRENCY = Unstated(8)
_TIMEOUT = Unstated(60)
_collectors: list[list["Eval"]] = []


class Eval:
    """Cases, the task to run on each, and the scorers that judge its output. Constructing one runs nothing.

    Args:
        data: A `Dataset`, a list of `Case` or dicts, or a function that returns one.
        task: The function under test, or a framework's graph or agent. Without one, the output is the input.
        scorers: Functions that score an output from 0 to 1. Without any, outputs are only collected.
        goal: The name of the scorer or metric that advice follows. The other scorers may not fall.
        diagnostics: Scorers that only explain. They are shown, but never pass or fail a case or a gate.
        trials: How often each case runs.
        concurrency: How many trials run at a time.
        timeout: Seconds for the task, and again for each scorer and fixture. None means no limit.
        fixtures: Functions made with `@fixture`, which the task and the scorers ask for by name.
        metrics: Figures over all cases, such as `metrics.f1()`.
        replay: Answer the application's own model calls from the cache while they are unchanged.
        holdout: The share of cases that is run but not shown, to confirm that a gain is real.
        depends_on: Globs, from the project's root, of more files whose change is a change of code.
        when: A condition on the case. Where it is false, the case is skipped.
        enrich: Functions that record facts about a case without scoring it.
        fail_under: The least mean that passes the gate, for all scorers or by name.
        flags: The namespaces of flags that the eval should read.
        cluster_by: A metadata key whose cases are not independent of each other.
    """

    def __init__(
        self,
        name: str,
        *,
        data: Iterable[Any] | Callable[[], Any],
        scorers: Sequence[Any] | Callable[..., Any] = (),
        task: Any = None,
        trials: int = 1,
        concurrency: int = _CONCURRENCY,
        timeout: float | None = _TIMEOUT,
        tags: Sequence[str] = (),
        capability: str | None = None,
        step: str | None = None,
        metadata: Mapping[str, Any] | None = None,
        flags: Sequence[str] | None = None,
        when: Callable[..., Any] | None = None,
        enrich: Sequence[Callable[..., Any]] = (),
        fail_under: float | Mapping[str, float] | None = None,
        cluster_by: str | None = None,
        replay: bool | None = None,
        holdout: float | None = None,
        depends_on: Sequence[str] = (),
        fixtures: Sequence[Callable[..., Any]] = (),
        metrics: Sequence[Any] = (),
        goal: str | None = None,
        diagnostics: Sequence[Any] | Callable[..., Any] = (),
    ) -> None:
        if not isinstance(name, str) or not name.strip() or len(name) > 200 or not name.isprintable():
            raise UsageError(f"An eval's name is one line of up to 200 characters, not {show(name)}.")
        _check_data(data)
        limits.check_count("trials", trials, limits.TRIALS)
        limits.check_count("concurrency", concurrency, limits.CONCURRENCY)
        if timeout is not None:
            limits.check_seconds("timeout", timeout)
        if holdout is not None:
            limits.check_fraction("holdout", holdout)
            if holdout == 1:
                raise UsageError("holdout=1 would hide every case. Hold out a share, such as 0.25.")
        if metadata is not None and not isinstance(metadata, Mapping):
            raise UsageError(f"An eval's metadata must be a dict, not {show(metadata)}.")
        self.name = name
        self.data = data
        # The diagnostics come last among the scorers, and `self.diagnostics` holds their names.
        self.scorers, self.diagnostics = _with_diagnostics(as_scorers(scorers), diagnostics)
        self.goal = goal
        self.task = Task(task) if task is not None else None
        self.trials = trials
        self.concurrency = concurrency
        self.timeout = timeout
        self.tags = _names("tags", tags)
        self.capability = capability
        self.step = step
        self.metadata = dict(metadata or {})
        self.flags = None if flags is None else _names("flags", flags)
        self.when = ByName(when, "condition", CASE_ARGUMENTS, subject="input") if when is not None else None
        self.enrich = as_enrichers(enrich)
        self.fail_under = dict(fail_under) if isinstance(fail_under, Mapping) else fail_under
        self.cluster_by = cluster_by
        self.replay = replay
        self.holdout = holdout or None
        self.depends_on = _names("depends_on", depends_on)
        self.fixtures = in_order(fixtures)
        if self.task and any(holds_todo(one.call.function) for one in self.fixtures):
            self.task.unfilled = True
        self.metrics = as_metrics(metrics, [scorer.name for scorer in self.scorers])
        self._check_gates()
        # Otherwise the goal may be one of the settings' default scorers, which are not yet known.
        if self.deciding or not isinstance(goal, str) or goal in self.diagnostics:
            self.check_goal()
        self.check_parameters()
        caller = sys._getframe(1)
        self.source: tuple[str, int] = (caller.f_code.co_filename, caller.f_lineno)
        while caller.f_back and caller.f_code.co_name != "<module>":
            caller = caller.f_back
        self.module_file = caller.f_code.co_filename
        if _collectors:
            _collectors[-1].append(self)

    def __repr__(self) -> str:
        return f"<Eval {self.name}>"

    @property
    def deciding(self) -> list[Scorer]:
        """The scorers that pass or fail a case: all but the diagnostics."""
        return [scorer for scorer in self.scorers if scorer.name not in self.diagnostics]

    @property
    def evidence(self) -> Scorer | None:
        """The scorer that tells retrieval from generation."""
        return next((scorer for scorer in self.scorers if scorer.is_evidence), None)

    def check_goal(self) -> None:
        """Refuse a goal that is not the name of a metric, or of a scorer that decides."""
        names = [*(item.name for item in self.deciding), *(item.name for item in self.metrics)]
        self.refuse_diagnostics("goal", [self.goal])
        if self.goal is not None and self.goal not in names:
            raise UsageError(
                f"goal must be the name of one of the eval's scorers or metrics, not {show(self.goal)}. "
                f"It has {listing(names) or 'none'}.{did_you_mean(str(self.goal), names)}"
            )

    def refuse_diagnostics(self, argument: str, names: Iterable[Any]) -> None:
        """Raise if an argument that decides something names a diagnostic."""
        for name in names:
            if name in self.diagnostics:
                raise UsageError(
                    f"{argument} names {name!r}, but that is a diagnostic, which decides nothing. "
                    "Name another, or move it from diagnostics to scorers."
                )

    def check_parameters(self) -> None:
        """Refuse a function that asks for something which this eval cannot give it."""
        fixtures = [one.name for one in self.fixtures]
        if self.task:
            self.task.check(fixtures)
        if self.when:
            self.when.check()
        parts: list[Scorer | Enricher] = [*self.scorers, *self.enrich]
        for part in parts:
            for call in filter(None, (part.call, part.when)):
                call.check([TRACE, *fixtures])

    def _check_gates(self) -> None:
        if not isinstance(self.fail_under, dict):
            if self.fail_under is not None:
                limits.check_fraction("fail_under", self.fail_under)
            return
        self.refuse_diagnostics("fail_under", self.fail_under)
        names = [*(item.name for item in self.deciding), *(item.name for item in self.metrics)]
        for name, least in self.fail_under.items():
            limits.check_fraction(f"fail_under[{name!r}]", least)
            if self.deciding and name not in names:
                raise UsageError(f"fail_under names {name!r}, but the scorers are {listing(names)}.")


def _with_diagnostics(scorers: list[Scorer], given: Any) -> tuple[list[Scorer], tuple[str, ...]]:
    """A diagnostic is a scorer of its own, or one among `scorers`, or the name of one there."""
    listed = {scorer.name: scorer for scorer in scorers}
    items = list(given) if isinstance(given, list | tuple) else [given]
    for name in items:
        if isinstance(name, str) and name not in listed:
            raise UsageError(
                f"diagnostics names {name!r}, but the scorers are {listing(listed) or 'none'}. "
                f"Give the scorer itself.{did_you_mean(name, listed)}"
            )
    diagnostics = as_scorers([listed[item] if isinstance(item, str) else item for item in items])
    functions = {one.name: one.call.function for one in diagnostics}
    deciding = [one for one in scorers if functions.get(one.name) is not one.call.function]
    return as_scorers([deciding, diagnostics]), tuple(functions)


def _check_data(data: Any) -> None:
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise UsageError(f"data is a path. Write data=Dataset.from_file({str(data)!r}).")
    if isinstance(data, Mapping) or not (
        callable(data) or hasattr(data, "__iter__") or hasattr(data, "__aiter__")
    ):
        raise UsageError(
            "data must be a Dataset, a list of Case or dicts, or a function that returns one, not "
            f"{show(data)}."
        )


def _names(argument: str, given: Any) -> tuple[str, ...]:
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not all(isinstance(name, str) and name for name in names):
        raise UsageError(f"{argument} must be a list of names, not {show(given)}.")
    return names


@contextmanager
def collecting() -> Iterator[list[Eval]]:
    """Gather the evals that are constructed inside the block."""
    found: list[Eval] = []
    _collectors.append(found)
    try:
        yield found
    finally:
        _collectors.pop()


def is_collecting() -> bool:
    """Whether an eval file is being imported to gather its evals."""
    return bool(_collectors)
