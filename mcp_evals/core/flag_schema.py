"""A namespace of flags: its leaves, which types are allowed, and how overrides are validated."""

import enum
import json
import types
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Union, cast, get_args, get_origin, is_typeddict

from mcp_evals.core.model_fields import allows_extra, field_names, fields_of, is_model, validated
from mcp_evals.support.errors import FlagError
from mcp_evals.support.storable import to_plain
from mcp_evals.support.text import did_you_mean, listing, show


@dataclass
class Leaf:
    annotation: Any
    default: Any
    description: str | None

    @property
    def choices(self) -> list[Any] | None:
        found: list[Any] = []
        for option in _options(self.annotation):
            if get_origin(option) is Literal:
                found += to_plain(get_args(option))
            elif isinstance(option, type) and issubclass(option, enum.Enum):
                found += [member.value for member in option]
            elif option is bool or option is type(None):
                found += [True, False] if option is bool else [None]
            else:
                return None
        return found

    @property
    def type_name(self) -> str:
        if (choices := self.choices) is not None:
            return " | ".join(show(choice) for choice in choices)
        names = (kind.__name__ if type(kind) is type else str(kind) for kind in _options(self.annotation))
        return " | ".join(names).replace("NoneType", "null")

    def parse(self, value: Any) -> Any:
        """Read command-line text as this leaf's type, so that "007" stays text and "3" can be a choice."""
        if not isinstance(value, str):
            return value
        options = _options(self.annotation)
        if value in ("null", "None") and type(None) in options:
            return None
        for choice in self.choices or ():
            if value == (choice if isinstance(choice, str) else json.dumps(choice)):
                return choice
        if any((get_origin(option) or option) in (list, tuple, set, frozenset) for option in options):
            try:
                return json.loads(value)
            except ValueError:
                return value
        return value


class FlagSchema:
    def __init__(self, name: str, model: Any) -> None:
        if not is_model(model):
            raise FlagError(f"flags({name!r}, ...) takes a pydantic model class, not {model!r}.")
        self.name = name
        self.model = model
        self.leaves = dict(_leaves(name, model, None, ()))
        self.defaults = self.build({})

    def build(self, overrides: Mapping[str, Any]) -> Any:
        """An instance of the model with these dotted names overridden."""
        tree: dict[str, Any] = {}
        values = {name: leaf.default for name, leaf in self.leaves.items()}
        for name, value in overrides.items():
            if name not in self.leaves:
                raise FlagError(
                    f"There is no flag {name}.{did_you_mean(name, self.leaves)} "
                    f"The flags are {listing(self.leaves, 40)}."
                )
            values[name] = self.leaves[name].parse(value)
        for name, value in values.items():
            *parents, last = name.split(".")[1:]
            branch = tree
            for parent in parents:
                branch = branch.setdefault(parent, {})
            branch[last] = value
        try:
            return validated(self.model, tree)
        except ValueError as problem:
            first = cast(Any, problem).errors()[0]
            name = ".".join([self.name, *field_names(self.model, first["loc"])])
            leaf = self.leaves.get(name)
            valid = f" It takes {leaf.type_name}." if leaf else ""
            given = first.get("input", values.get(name))
            raise FlagError(f"The flag {name} cannot be {show(given)}: {first['msg']}.{valid}") from None

    def values(self, instance: Any) -> dict[str, Any]:
        """Every leaf of the instance as plain data, by dotted name."""
        found = {}
        for name in self.leaves:
            value: Any = instance
            for part in name.split(".")[1:]:
                value = getattr(value, part)
            found[name] = to_plain(value)
        return found


def _options(annotation: Any) -> tuple[Any, ...]:
    annotation = getattr(annotation, "__value__", annotation)
    if get_origin(annotation) is Annotated:
        return _options(get_args(annotation)[0])
    if get_origin(annotation) in (Union, types.UnionType):
        return tuple(option for member in get_args(annotation) for option in _options(member))
    return (annotation,)


def _leaves(prefix: str, model: Any, defaults: Any, parents: tuple[type, ...]) -> Iterator[tuple[str, Leaf]]:
    if model in parents or allows_extra(model):
        raise FlagError(f"The flags {prefix} are open-ended. Declare each flag as a field of its own.")
    for field_name, field in fields_of(model).items():
        name = f"{prefix}.{field_name}"
        known = defaults is not None or not field.required
        default = getattr(defaults, field_name) if defaults is not None else field.default
        if is_model(field.annotation):
            nested = field.annotation
            instance = validated(nested, default) if isinstance(default, Mapping) else default
            yield from _leaves(name, nested, instance, (*parents, model))
            continue
        if not known:
            raise FlagError(f"The flag {name} has no default. Give it one, so that code works outside a run.")
        _check_type(name, field.annotation)
        yield name, Leaf(field.annotation, default, field.description)


def _check_type(name: str, annotation: Any) -> None:
    options = [option for option in _options(annotation) if option is not type(None)]
    if len(options) > 1 and Leaf(annotation, None, None).choices is None:
        raise FlagError(
            f"The flag {name} is a union ({annotation}), so text from a command line would be ambiguous. "
            "Use one type, a Literal, an enum or an optional value."
        )
    for option in options:
        base = get_origin(option) or option
        mapping = isinstance(base, type) and issubclass(base, Mapping)
        if mapping or base in (Any, object) or is_typeddict(base) or is_model(base):
            raise FlagError(
                f"The flag {name} ({annotation}) is open-ended, so a misspelt key could not be caught. "
                "Use a nested pydantic model, not optional, with a default for each field."
            )
        if base is not Literal:
            for member in get_args(option):
                if member is not Ellipsis:
                    _check_type(name, member)
