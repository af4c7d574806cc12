"""A function that records facts about a case without scoring it."""

from collections.abc import Callable
from typing import Any, overload

from mcp_evals.core.calling import SCORER_ARGUMENTS, ByName, name_of
from mcp_evals.support.errors import UsageError


class Enricher:
    """Names its parameters as a scorer does, and returns a flat dict of facts."""

    def __init__(
        self, function: Callable[..., Any], *, name: str | None = None, when: Callable[..., Any] | None = None
    ) -> None:
        self.call = ByName(function, "enricher", SCORER_ARGUMENTS, subject="input")
        self.name = name or name_of(function)
        self.when = ByName(when, "condition", SCORER_ARGUMENTS, subject="input") if when is not None else None

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.call.function(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<Enricher {self.name}>"


@overload
def enricher(
    function: Callable[..., Any], /, *, name: str | None = None, when: Callable[..., Any] | None = None
) -> Enricher: ...
@overload
def enricher(
    *, name: str | None = None, when: Callable[..., Any] | None = None
) -> Callable[[Callable[..., Any]], Enricher]: ...
def enricher(
    function: Callable[..., Any] | None = None,
    /,
    *,
    name: str | None = None,
    when: Callable[..., Any] | None = None,
) -> Enricher | Callable[[Callable[..., Any]], Enricher]:
    """Make an enricher: a function that takes a scorer's parameters and returns a flat dict of facts.

    List it in `Eval(enrich=)`. Its facts are stored under `name`, and it is skipped where `when` is false.
    """
    if function is not None:
        return Enricher(function, name=name, when=when)
    return lambda decorated: Enricher(decorated, name=name, when=when)


def as_enrichers(given: Any) -> list[Enricher]:
    items = given if isinstance(given, list | tuple) else [given]
    for item in items:
        if getattr(item, "__module__", "") == "mcp_evals.enrichers":
            raise UsageError(f"enrichers.{name_of(item)} makes an enricher when called: add () after it.")
    found = [item if isinstance(item, Enricher) else Enricher(item) for item in items]
    names = [item.name for item in found]
    for name in names:
        if names.count(name) > 1:
            raise UsageError(
                f'Two enrichers are named {name!r}. Rename one with enricher(function, name="...").'
            )
    return found
