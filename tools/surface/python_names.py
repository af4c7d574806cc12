"""The public names of the package, with their signatures and their classes' members."""

import dataclasses
import inspect
import typing
from collections.abc import Iterator
from typing import Any

import mcp_evals
from tools.surface.snapshot import Entry, Surface, entry

# Users are handed instances of these, and never construct them.
_HANDED_OUT = ("Dataset", "Message", "Progress", "Span", "ToolCall", "Transcript")


def python_surface() -> Surface:
    return dict(_module_entries("mcp_evals", mcp_evals))


def _module_entries(path: str, module: Any) -> Iterator[tuple[str, Entry]]:
    for name in _public_names(module):
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from _module_entries(f"{path}.{name}", value)
        elif inspect.isclass(value):
            yield from _class_entries(f"{path}.{name}", value)
        else:
            yield f"python {path}.{name}", call_entry(value)


def _public_names(module: Any) -> list[str]:
    if hasattr(module, "__all__"):
        return list(module.__all__)
    defined_here = [
        name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__
    ]
    return [name for name in defined_here if not name.startswith("_")]


def _class_entries(path: str, kind: type) -> Iterator[tuple[str, Entry]]:
    if issubclass(kind, BaseException):
        ancestors = {base.__name__ for base in kind.__mro__[1:]}
        catchable = ancestors & {"EvalsError", "ModelError", "LookupError", "ValueError"}
        yield f"python {path}", entry(f"caught as {name}" for name in catchable)
        return
    yield f"python {path}", entry() if kind.__name__ in _HANDED_OUT else call_entry(kind)
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in {*dir(kind), *fields}:
        if not name.startswith("_"):
            member = getattr(kind, name, None)
            yield f"member {path}.{name}", call_entry(member) if inspect.isroutine(member) else entry()


def call_entry(function: Any) -> Entry:
    """`name=` is a keyword, and `2:name` a parameter that can be passed in the second place."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return entry()
    offers, requires = [], []
    if inspect.iscoroutinefunction(function):
        offers.append("await")
    for place, parameter in enumerate([one for one in parameters if one.name != "self"], 1):
        if parameter.kind is parameter.VAR_POSITIONAL:
            offers.append("*")
        elif parameter.kind is parameter.VAR_KEYWORD:
            offers += _unpacked_keywords(parameter.annotation)
        elif parameter.kind is parameter.POSITIONAL_ONLY:
            offers.append(f"place {place}")
        else:
            offers.append(f"{parameter.name}=")
            if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                offers += [f"place {place}", f"{place}:{parameter.name}"]
            if parameter.default is parameter.empty:
                requires.append(parameter.name)
    return entry(offers, requires)


def _unpacked_keywords(annotation: Any) -> list[str]:
    """The keywords that `**options: Unpack[SomeTypedDict]` stands for."""
    if typing.get_origin(annotation) is not typing.Unpack:
        return []
    return [f"{name}=" for name in typing.get_args(annotation)[0].__annotations__]
