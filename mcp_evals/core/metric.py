"""A figure over all of a run's cases, such as F1, and how a run records it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NotRequired, TypedDict

from mcp_evals.core.calling import name_of
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import show

Average = Literal["binary", "macro", "micro", "weighted"]


class LabelSettings(TypedDict):
    """The arguments of `f1`, `precision` or `recall`."""

    average: Average | None
    positive: Any
    on: str | None
    ignore_case: bool
    strip: bool


class OwnResult(TypedDict, total=False):
    """What a user's own function gave on a run's cases. Only a worker can call it, so this is stored."""

    error: str
    value: float
    cases: int
    # Its value with each group of cases left out in turn. Two runs of the same cases have the same groups.
    without_each_group: list[float]
    # A hash of each group's outputs, which tells the groups in which two runs differ.
    group_hashes: list[str]
    # A hash of the cases' ids, expectations and clusters.
    cases_hash: str
    # How many independent cases or clusters there are.
    units: int


class MetricRecord(TypedDict):
    """A metric as a run stores it."""

    kind: Literal["f1", "precision", "recall", "own"]
    labels: NotRequired[LabelSettings]
    lower_is_better: NotRequired[bool]
    # Of an own function's code.
    hash: NotRequired[str]
    result: NotRequired[OwnResult]
    held_out_result: NotRequired[OwnResult]


class Metric(ABC):
    """A figure over all cases. `metrics.f1()` and its siblings make one, and so does a plain function."""

    name: str
    # The arguments that a ready metric was made with, such as `ignore_case`.
    settings: Mapping[str, Any] = {}

    @abstractmethod
    def describe(self) -> MetricRecord:
        """What a run stores of it."""

    def __repr__(self) -> str:
        return f"<Metric {self.name}>"


# What a parameter of an own function receives, by its name. Each is a list with an item for every trial.
_COLUMNS = {
    "expected": ("expected", "expecteds", "y_true", "labels", "targets", "references"),
    "output": ("outputs", "output", "y_pred", "predicted", "predictions"),
    "input": ("inputs", "input"),
    "metadata": ("metadata",),
    "cases": ("cases", "results", "rows"),
}


class OwnMetric(Metric):
    """A user's function from lists of expectations and outputs to a number."""

    def __init__(
        self, function: Callable[..., Any], *, name: str | None = None, lower_is_better: bool = False
    ) -> None:
        self.function = function
        self.name = name or name_of(function)
        self.lower_is_better = lower_is_better
        self.columns = _columns_for(function)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)

    def describe(self) -> MetricRecord:
        return {"kind": "own", "lower_is_better": self.lower_is_better}


def _columns_for(function: Callable[..., Any]) -> list[str]:
    """The list to pass for each required parameter, in order."""
    import inspect

    parameters = inspect.signature(function).parameters.values()
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    names = [item.name for item in parameters if item.default is item.empty and item.kind in positional]
    by_name = {name: column for column, spellings in _COLUMNS.items() for name in spellings}
    if names and all(name in by_name for name in names):
        return [by_name[name] for name in names]
    if len(names) == 1:
        return ["cases"]
    # scikit-learn's order.
    if len(names) == 2 and by_name.get(names[0]) != "output" and by_name.get(names[1]) != "expected":
        return ["expected", "output"]
    raise UsageError(
        f"The metric {name_of(function)} has the parameters ({', '.join(names)}). Write it as "
        f"{name_of(function)}(expected, outputs), which gets two lists, or as {name_of(function)}(cases)."
    )


def as_metrics(given: Any, scorer_names: Sequence[str] = ()) -> list[Metric]:
    """From a metric, a function or a list of them. Gates name them beside scorers, so all names differ."""
    items = given if isinstance(given, list | tuple) else [given]
    found = [_as_metric(item) for item in items]
    names = [*scorer_names, *(metric.name for metric in found)]
    for metric in found:
        if names.count(metric.name) > 1:
            raise UsageError(
                f'Two metrics or scorers are named {metric.name!r}. Give one another name: name="..." on a '
                'ready metric, or metrics.custom(function, name="...").'
            )
    return found


def _as_metric(given: Any) -> Metric:
    if isinstance(given, Metric):
        return given
    if not callable(given) or hasattr(given, "problem_with"):
        raise UsageError(f"metrics takes metrics.f1() and the like, or functions, not {show(given)}.")
    if str(getattr(given, "__module__", "")).startswith("mcp_evals.metrics"):
        raise UsageError(
            f"metrics.{name_of(given)} makes a metric when called: write metrics.{name_of(given)}()."
        )
    return OwnMetric(given)
