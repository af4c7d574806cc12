"""Works out, once, which arguments a user's function wants and how it must be called."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mcp_evals.core.case import TODO
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import did_you_mean, show

SCORER_ARGUMENTS = ("input", "output", "expected", "metadata", "case", "trial")
CASE_ARGUMENTS = ("input", "expected", "metadata", "case")
TASK_ARGUMENTS = ("case", "trial", "index")
FIXTURE_ARGUMENTS = ("case", "trial")
# A scorer gets it only by naming it, since building it costs time.
TRACE = "trace"

_USUAL_METHODS = ("invoke", "run", "kickoff", "ask", "chat", "query", "predict")
_Kind = inspect.Parameter
_VARIADIC = (_Kind.VAR_POSITIONAL, _Kind.VAR_KEYWORD)


def name_of(function: Any) -> str:
    """The name to show for a function, a partial or a callable object."""
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def is_async(function: Any) -> bool:
    """Whether calling it gives a coroutine or an async generator."""
    return any(
        inspect.iscoroutinefunction(candidate) or inspect.isasyncgenfunction(candidate)
        for candidate in (function, type(function).__call__)
    )


def holds_todo(function: Any) -> bool:
    """Whether its code uses `TODO`, as scaffold leaves it when it cannot know how to construct a class."""
    names = getattr(getattr(function, "__code__", None), "co_names", ())
    return "TODO" in names and getattr(function, "__globals__", {}).get("TODO") is TODO


def _parameters(function: Any, role: str) -> list[inspect.Parameter]:
    if not callable(function):
        raise UsageError(f"A {role} must be a function, not {function!r}. Pass it without calling it.")
    try:
        return list(inspect.signature(function).parameters.values())
    except ValueError:
        # Some built-ins, such as int, publish no signature.
        return [_Kind("value", _Kind.POSITIONAL_ONLY)]


class ByName:
    """A function whose parameters are filled in by name: a scorer, an enricher, a condition or a fixture.

    A sole parameter with a name of its own receives `subject`, where one is given. Fixtures are not known
    until the function is part of an eval, so its parameters are checked then, by `check`.
    """

    def __init__(
        self, function: Callable[..., Any], role: str, offered: Sequence[str], subject: str | None = None
    ) -> None:
        self.function = function
        self.is_async = is_async(function)
        self._role, self._offered, self._subject = role, offered, subject
        parameters = _parameters(function, role)
        named = [parameter for parameter in parameters if parameter.kind not in _VARIADIC]
        self.required = frozenset(p.name for p in named if p.default is p.empty)
        # trace=False is the function's own switch, and no place for the trace.
        own = {
            p.name for p in named if p.name == TRACE and p.default is not p.empty and p.default is not None
        }
        self.names = tuple(p.name for p in named if p.name not in own)
        self._unknown = [name for name in self.names if name in self.required and name not in offered]
        # The parameter that receives the subject, unless the trace or a fixture has its name.
        self.sole: str | None = None
        if subject and self._unknown[:1] == [p.name for p in named[:1] if p.kind is not _Kind.KEYWORD_ONLY]:
            self.sole = next((name for name in self._unknown[:1] if name not in SCORER_ARGUMENTS), None)
        self._positional = [p.name for p in named if p.kind is _Kind.POSITIONAL_ONLY or p.name == self.sole]
        takes_all = any(parameter.kind is _Kind.VAR_KEYWORD for parameter in parameters)
        wanted = dict.fromkeys((*self.names, *offered) if takes_all else self.names)
        self._keywords = [name for name in wanted if name not in self._positional]

    def check(self, also_offered: Sequence[str] = ()) -> None:
        """Refuse a parameter that nothing supplies."""
        offered = (*self._offered, *also_offered)
        for name in self._unknown:
            if name != self.sole and name not in offered:
                raise UsageError(
                    f"The {self._role} {name_of(self.function)} has the parameter {name!r}, which nothing "
                    f"supplies.{did_you_mean(name, offered)} Name its parameters among "
                    f"{', '.join(offered)}, list it in fixtures=, or give it a default."
                )

    def __call__(self, available: Mapping[str, Any]) -> Any:
        keywords = {name: available[name] for name in self._keywords if name in available}
        if not self._positional:
            return self.function(**keywords)
        if self.sole and self._subject and self.sole not in available:
            available = {**available, self.sole: available[self._subject]}
        return self.function(*(available[name] for name in self._positional if name in available), **keywords)


def task_function(target: Any, *, remembers: bool = False) -> Callable[..., Any]:
    """A function as it is, or one that calls a framework's object. One that `remembers` keeps a history."""
    if not inspect.isroutine(target):
        from mcp_evals.core.frameworks.adapters import as_function

        target = as_function(target, remembers=remembers)
    if callable(target):
        return target  # type: ignore[no-any-return]
    if type(target).__module__ == "builtins":
        raise UsageError(f"A task must be a function, not {show(target)}. Pass it without calling it.")
    method = next((name for name in _USUAL_METHODS if hasattr(target, name)), "run")
    raise UsageError(
        f"A task must be a function or a known framework's object, not a {type(target).__name__}. Wrap it:\n"
        f"def task(question):\n    result = your_object.{method}(question)\n"
        "    return result  # or the part of it that is the answer"
    )


class Task:
    """The function under test: its first parameter receives the input, whatever its name."""

    def __init__(self, target: Any) -> None:
        self.function = function = task_function(target)
        self.is_async = is_async(function)
        parameters = _parameters(function, "task")
        name = name_of(function)
        if not parameters or parameters[0].kind is _Kind.VAR_KEYWORD:
            raise UsageError(f"The task {name} has no parameter for the input. Write def {name}(input).")
        first, rest = parameters[0], [p for p in parameters[1:] if p.kind not in _VARIADIC]
        self._required = [p.name for p in rest if p.default is p.empty]
        self.unfilled = holds_todo(function)
        self._input_keyword = first.name if first.kind is _Kind.KEYWORD_ONLY else None
        # index="products" is the function's own, and no place for a position.
        own = {p.name for p in rest if p.name in TASK_ARGUMENTS and isinstance(p.default, str)}
        self._keywords = [p.name for p in rest if p.name not in own]

    def check(self, fixtures: Sequence[str] = ()) -> None:
        """Refuse a parameter that nothing supplies."""
        task = name_of(self.function)
        for name in self._required:
            if name not in TASK_ARGUMENTS and name not in fixtures:
                raise UsageError(
                    f"The task {task} has the parameter {name!r}, which nothing supplies: the first "
                    f"receives the input, and only {', '.join((*TASK_ARGUMENTS, *fixtures))} are filled in "
                    f"besides.{did_you_mean(name, fixtures)} List a fixture of that name in fixtures=, or "
                    f"with a dict as input, pass task=lambda row: {task}(**row)."
                )

    def __call__(self, available: Mapping[str, Any]) -> Any:
        """`available` holds the input, and nothing else that a task should not see."""
        keywords = {name: available[name] for name in self._keywords if name in available}
        if self._input_keyword:
            return self.function(**{self._input_keyword: available["input"]}, **keywords)
        return self.function(available["input"], **keywords)
