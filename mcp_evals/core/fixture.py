"""Set-up and teardown that tasks, scorers and other fixtures ask for by name."""

from collections.abc import Callable
from typing import Any, Literal, overload

from mcp_evals.core.calling import (
    FIXTURE_ARGUMENTS,
    SCORER_ARGUMENTS,
    TASK_ARGUMENTS,
    TRACE,
    ByName,
    name_of,
)
from mcp_evals.support.errors import UsageError

Scope = Literal["trial", "run"]

_TAKEN_NAMES = (*SCORER_ARGUMENTS, *TASK_ARGUMENTS, TRACE)


class Fixture:
    """What `@fixture` makes of a function. Calling it calls the function."""

    def __init__(self, function: Callable[..., Any], scope: Scope = "trial", name: str | None = None) -> None:
        if scope not in ("trial", "run"):
            raise UsageError(f'A fixture\'s scope is "trial" or "run", not {scope!r}.')
        self.call = ByName(function, "fixture", FIXTURE_ARGUMENTS)
        self.scope = scope
        self.name = name or name_of(function)
        self.__doc__ = function.__doc__
        if self.name in _TAKEN_NAMES:
            raise UsageError(
                f"A fixture cannot be named {self.name}, which has a meaning already. Rename it."
            )

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.call.function(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<Fixture {self.name}>"


@overload
def fixture(
    function: Callable[..., Any], /, *, scope: Scope = "trial", name: str | None = None
) -> Fixture: ...
@overload
def fixture(
    *, scope: Scope = "trial", name: str | None = None
) -> Callable[[Callable[..., Any]], Fixture]: ...
def fixture(
    function: Callable[..., Any] | None = None, /, *, scope: Scope = "trial", name: str | None = None
) -> Fixture | Callable[[Callable[..., Any]], Fixture]:
    """Make a function's result available, by its name, to the task, scorers and other fixtures.

    List it in `Eval(fixtures=)`. It is set up afresh for each trial, or with `scope="run"` once for each
    worker. It may be async, and may take `case`, `trial` and other fixtures. If it yields its value, the
    code after the `yield` runs after the scorers, whatever happened.
    """
    if function is not None:
        return Fixture(function, scope, name)
    return lambda decorated: Fixture(decorated, scope, name)


def in_order(given: Any) -> list[Fixture]:
    """The listed fixtures and those that they ask for, each after all that it needs."""
    items = given if isinstance(given, list | tuple) else [given]
    listed: dict[str, Fixture] = {}
    for item in items:
        one = item if isinstance(item, Fixture) else Fixture(item)
        if listed.setdefault(one.name, one) is not one:
            raise UsageError(f'Two fixtures are named {one.name!r}. Rename one with @fixture(name="...").')
    ordered: dict[str, Fixture] = {}
    for one in listed.values():
        _add_with_needs(one, listed, ordered, ())
    return list(ordered.values())


def _add_with_needs(
    one: Fixture, listed: dict[str, Fixture], ordered: dict[str, Fixture], asked_by: tuple[str, ...]
) -> None:
    if one.name in asked_by:
        raise UsageError(
            f"Fixtures ask for each other: {' → '.join((*asked_by, one.name))}. Break the circle."
        )
    if one.name in ordered:
        return
    # As in pytest, a fixture finds the others of its own module without their being listed.
    beside = getattr(one.call.function, "__globals__", {})
    for name in one.call.names:
        needed = listed.get(name, beside.get(name))
        if not isinstance(needed, Fixture) or needed.name != name:
            needed = None
        if one.scope == "run" and (name in FIXTURE_ARGUMENTS or (needed and needed.scope == "trial")):
            raise UsageError(
                f"The fixture {one.name} lasts for the whole run, so it cannot take {name}, which differs "
                'for each trial. Leave out scope="run", or that parameter.'
            )
        if needed:
            _add_with_needs(needed, listed, ordered, (*asked_by, one.name))
    one.call.check([*listed, *ordered])
    ordered[one.name] = one
