"""A scoring function together with its name, threshold, aggregation and condition."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypedDict, Unpack, overload

from mcp_evals.core.aggregations import Aggregation, Mean, Median
from mcp_evals.core.calling import SCORER_ARGUMENTS, ByName, name_of
from mcp_evals.core.case import Case
from mcp_evals.support import limits
from mcp_evals.support.errors import UsageError


class ScorerOptions(TypedDict, total=False):
    """The keywords that `@scorer` and every built-in scorer take."""

    name: str | None
    threshold: float
    aggregate: Aggregation
    when: Callable[..., Any] | None


class Scorer:
    """A scoring function with its name, threshold, aggregation and condition. `@scorer` makes one.

    Calling it calls the function, so a decorated scorer can still be unit-tested.
    """

    # True for built-in scorers that cannot block, and so need no thread of their own beside an async task.
    quick = False
    # The names that it reads from a case, such as a judge's template variables.
    fields: frozenset[str] = frozenset()
    # What a ready scorer is hashed by in place of its code, so that a release does not count as a change.
    identity: list[Any] | None = None
    # The arguments that a ready scorer was made with, such as `ignore_case`.
    settings: Mapping[str, Any] = {}
    # Whether it tells if the case's quote reached a model, by which the failures are then split.
    is_evidence = False

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        name: str | None = None,
        threshold: float = 1.0,
        aggregate: Aggregation | None = None,
        when: Callable[..., Any] | None = None,
    ) -> None:
        limits.check_fraction("threshold", threshold)
        if isinstance(aggregate, type):
            aggregate = aggregate()
        if aggregate is not None and not callable(aggregate):
            raise UsageError(
                f"aggregate must be Mean(), Median(), PassAtK(), PassHatK() or a function, not {aggregate!r}."
            )
        self.call = ByName(function, "scorer", SCORER_ARGUMENTS)
        self.name = name or name_of(function)
        self.threshold = threshold
        self.aggregate: Aggregation = aggregate or Mean()
        self.keeps_single_value = isinstance(self.aggregate, Mean | Median)
        self.when = ByName(when, "condition", SCORER_ARGUMENTS, subject="input") if when is not None else None
        self.__doc__ = function.__doc__

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.call.function(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<Scorer {self.name}>"

    @property
    def sees_only_output(self) -> bool:
        """Of a trial, that is. A trace or a fixture can differ where the outputs are equal."""
        return {*self.call.names} <= {*SCORER_ARGUMENTS, self.call.sole}

    def model(self) -> str | None:
        """The model that this scorer would call."""
        return None

    def definition(self) -> Any:
        """What decides its scores besides its function's code, such as a judge's prompt."""
        return None

    def criterion(self) -> str:
        """What it asks of an output, for a person who checks it: a judge's prompt, or else its docstring."""
        if prompt := self.settings.get("prompt"):
            choices = (f"{name} = {value:g}" for name, value in (self.settings.get("choices") or {}).items())
            return "\n".join([prompt, *choices])
        is_own_function = self.identity is None and inspect.isroutine(self.call.function)
        return inspect.cleandoc(self.__doc__ or "") if is_own_function else ""

    def prepare(self) -> None:
        """Raise if the scorer cannot work at all, before a run spends anything."""

    def problem_with(self, expected: Any) -> str | None:
        """Why this scorer cannot take that `expected`, or None if it can. No task or model is called."""
        return None

    def why_stale(self, case: Case) -> str | None:
        """Why the case no longer tests the application, or None if it does."""
        return None

    def fields_in(self, case: Case) -> Mapping[str, Any]:
        """The values among which `fields` are looked up."""
        return {}


@overload
def scorer(function: Callable[..., Any], /, **options: Unpack[ScorerOptions]) -> Scorer: ...
@overload
def scorer(**options: Unpack[ScorerOptions]) -> Callable[[Callable[..., Any]], Scorer]: ...
def scorer(
    function: Callable[..., Any] | None = None, /, **options: Unpack[ScorerOptions]
) -> Scorer | Callable[[Callable[..., Any]], Scorer]:
    """Make a function a scorer with options. A plain function needs no decorator.

    A case passes when its score reaches `threshold` (1.0). `aggregate` (`Mean()`) reduces a case's trials to
    one score, and `when` is a function that says which cases to score.
    """
    if function is not None:
        return Scorer(function, **options)
    return lambda decorated: Scorer(decorated, **options)


def with_defaults(options: ScorerOptions, name: str, threshold: float) -> ScorerOptions:
    """A ready scorer is named as its factory unless the user's options say otherwise."""
    return {"threshold": threshold, **options, "name": options.get("name") or name}


def as_scorers(given: Any) -> list[Scorer]:
    """Scorers from a scorer, a function or nested lists of them. Their names must differ."""
    found = _flatten(given)
    names = [item.name for item in found]
    for name in names:
        if names.count(name) > 1:
            raise UsageError(
                f'Two scorers are named {name!r}. Give one another name: name="..." on a built-in scorer, '
                'or scorer(function, name="...").'
            )
    return found


def _flatten(given: Any) -> list[Scorer]:
    if isinstance(given, Scorer):
        return [given]
    if isinstance(given, list | tuple):
        return [found for item in given for found in _flatten(item)]
    if str(getattr(given, "__module__", "")).startswith("mcp_evals.scorers") and callable(given):
        raise UsageError(
            f"scorers.{name_of(given)} makes a scorer when called: write scorers.{name_of(given)}()."
        )
    return [Scorer(given)]
