"""Works out, once, which arguments a user's function wants and how it must be called."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mcp_evals.core.case import TODO
from mcp_evals.core.errors import UsageError
from mcp_evals.core.text import did_you_mean

SCORER_ARGUMENTS = ("input", "output", "expected", "metadata", "case", "trial")
CASE_ARGUMENTS = ("input", "expected", "metadata", "case")
TASK_ARGUMENTS = ("case", "trial", "index")

_Kind = inspect.Parameter
_VARIADIC = (_Kind.VAR_POSITIONAL, _Kind.VAR_KEYWORD)


def name_of(function: Any) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def is_async(function: Any) -> bool:
    return any(
        inspect.iscoroutinefunction(candidate) or inspect.isasyncgenfunction(candidate)
        for candidate in (function, type(function).__call__)
    )


def _parameters(function: Any, role: str) -> list[inspect.Parameter]:
    if not callable(function):
        raise UsageError(f"A {role} must be a function, not {function!r}. Pass it without calling it.")
    try:
        return list(inspect.signature(function).parameters.values())
    except ValueError:
        # Some built-ins, such as int, publish no signature.
        return [_Kind("value", _Kind.POSITIONAL_ONLY)]


class ByName:
    """A function whose parameters are filled in by name: a scorer, an enricher or a condition.

    A sole parameter with a name of its own receives `subject`, where one is given.
    """

    def __init__(
        self, function: Callable[..., Any], role: str, offered: Sequence[str], subject: str | None = None
    ) -> None:
        self.function = function
        self.is_async = is_async(function)
        parameters = _parameters(function, role)
        named = [parameter for parameter in parameters if parameter.kind not in _VARIADIC]
        unknown = [p for p in named if p.name not in offered and p.default is p.empty]
        self._positional = [p.name for p in named if p.kind is _Kind.POSITIONAL_ONLY and p.name in offered]
        sole = unknown[0] if unknown and unknown == named[:1] else None
        if subject and sole and sole.kind is not _Kind.KEYWORD_ONLY and sole.name not in SCORER_ARGUMENTS:
            self._positional.insert(0, subject)
            unknown = []
        if unknown:
            raise UsageError(
                f"The {role} {name_of(function)} has the parameter {unknown[0].name!r}, which nothing "
                f"supplies.{did_you_mean(unknown[0].name, offered)} Name its parameters among "
                f"{', '.join(offered)}, or give this one a default."
            )
        takes_all = any(parameter.kind is _Kind.VAR_KEYWORD for parameter in parameters)
        names = offered if takes_all else [p.name for p in named if p.name in offered]
        self._keywords = [name for name in names if name not in self._positional]
        self.required = frozenset(p.name for p in named if p.default is p.empty)

    def __call__(self, available: Mapping[str, Any]) -> Any:
        keywords = {name: available[name] for name in self._keywords if name in available}
        if self._positional:
            return self.function(*(available[n] for n in self._positional if n in available), **keywords)
        return self.function(**keywords)


class Task:
    """The function under test: its first parameter receives the input, whatever its name."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.is_async = is_async(function)
        parameters = _parameters(function, "task")
        name = name_of(function)
        if not parameters or parameters[0].kind is _Kind.VAR_KEYWORD:
            raise UsageError(f"The task {name} has no parameter for the input. Write def {name}(input).")
        first, rest = parameters[0], [p for p in parameters[1:] if p.kind not in _VARIADIC]
        missing = [p.name for p in rest if p.name not in TASK_ARGUMENTS and p.default is p.empty]
        if missing:
            raise UsageError(
                f"The task {name} has the parameter {missing[0]!r}, which nothing supplies: the first "
                f"receives the input, and only {', '.join(TASK_ARGUMENTS)} are filled in besides. "
                f"With a dict as input, pass task=lambda row: {name}(**row)."
            )
        # As scaffold leaves it when it cannot know how to construct a class.
        names = getattr(getattr(function, "__code__", None), "co_names", ())
        self.unfilled = "TODO" in names and getattr(function, "__globals__", {}).get("TODO") is TODO
        self._input_keyword = first.name if first.kind is _Kind.KEYWORD_ONLY else None
        # index="products" is the function's own, and no place for a position.
        self._keywords = [p.name for p in rest if p.name in TASK_ARGUMENTS and not isinstance(p.default, str)]

    def __call__(self, available: Mapping[str, Any]) -> Any:
        keywords = {name: available[name] for name in self._keywords}
        if self._input_keyword:
            return self.function(**{self._input_keyword: available["input"]}, **keywords)
        return self.function(available["input"], **keywords)
