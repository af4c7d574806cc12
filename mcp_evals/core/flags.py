"""Typed switches that application code reads and experiments override."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeVar, cast

from mcp_evals.core.context import current_run
from mcp_evals.core.model_fields import is_model
from mcp_evals.core.option_values import flatten
from mcp_evals.support.errors import FlagError
from mcp_evals.support.record import Record
from mcp_evals.support.redaction import redact_all, register_secrets
from mcp_evals.support.storable import to_plain
from mcp_evals.support.text import did_you_mean, listing

if TYPE_CHECKING:
    from pydantic import BaseModel

    from mcp_evals.core.flag_schema import FlagSchema

Model = TypeVar("Model", bound="BaseModel")

_schemas: dict[str, "FlagSchema"] = {}
# The overrides of the innermost block, and the instances built from them so far.
_OVERRIDES: ContextVar[tuple[dict[str, Any], dict[Any, Any]] | None] = ContextVar("flags", default=None)


def flags(name: str, model: type[Model]) -> Model:
    """Declare a namespace of flags.

    Each read of the result gives the value that is current there and then.
    """
    from mcp_evals.core.flag_schema import FlagSchema

    if not isinstance(name, str) or not name.replace("-", "_").isidentifier():
        raise FlagError(f"A flag namespace is named by one word, such as 'triage', not {name!r}.")
    schema = FlagSchema(name, model)
    earlier = _schemas.get(name)
    if earlier and earlier.model.__qualname__ != model.__qualname__:
        raise FlagError(
            f"The flags {name!r} are already declared over {earlier.model.__qualname__}. Choose another name."
        )
    _schemas[name] = schema
    return cast(Model, _Flags(schema, ()))


class _Flags:
    """Stands for the model, or a model nested in it, so that a kept reference never goes stale."""

    __slots__ = ("_path", "_schema")
    _schema: "FlagSchema"
    _path: tuple[str, ...]

    def __init__(self, schema: "FlagSchema", path: tuple[str, ...]) -> None:
        object.__setattr__(self, "_schema", schema)
        object.__setattr__(self, "_path", path)

    def _current(self) -> Any:
        value = _instance(self._schema)
        for part in self._path:
            value = getattr(value, part)
        return value

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        parent = self._current()
        value = getattr(parent, attribute)
        name = ".".join((self._schema.name, *self._path, attribute))
        if name not in self._schema.leaves and is_model(type(value)):
            return _Flags(self._schema, (*self._path, attribute))
        if run := current_run():
            # A method such as model_dump may read any leaf beneath it.
            prefix = name.removesuffix(attribute)
            whole = (leaf for leaf in self._schema.leaves if leaf.startswith(prefix))
            run.flags_read.update([name] if name in self._schema.leaves else whole)
        return value

    def __setattr__(self, attribute: str, value: Any) -> None:
        name = ".".join((self._schema.name, *self._path, attribute))
        raise FlagError(f"Flags are read-only. Use: with override_flags({{{name!r}: {value!r}}}).")

    def __repr__(self) -> str:
        return repr(self._current())


def _instance(schema: "FlagSchema") -> Any:
    run, block = current_run(), _OVERRIDES.get()
    if block is None and (run is None or not run.flags):
        return schema.defaults
    overrides, built = block or ({}, run.shared if run else {})
    if (schema, run) not in built:
        merged = {**overrides, **run.flags} if run else overrides
        own = {name: value for name, value in merged.items() if name.startswith(schema.name + ".")}
        built[schema, run] = schema.build(own)
    return built[schema, run]


@contextmanager
def override_flags(values: Mapping[str, Any] | None = None, /, **namespaces: Any) -> Iterator[None]:
    """Override flags for this thread or async task: `{"triage.model": "x"}` or `triage={"model": "x"}`.

    A run's own flags still win.
    """
    outer = _OVERRIDES.get()
    merged = (outer[0] if outer else {}) | flatten({**(values or {}), **namespaces})
    check_overrides(merged)
    token = _OVERRIDES.set((merged, {}))
    try:
        yield
    finally:
        _OVERRIDES.reset(token)


def unknown_flag(name: str, known: list[str]) -> FlagError:
    remedy = (
        f"The flags are {listing(known, 40)}."
        if known
        else "None is declared: call flags(name, Model) in a module that the eval file imports."
    )
    return FlagError(f"There is no flag {name}.{did_you_mean(name, known)} {remedy}")


def check_overrides(overrides: Mapping[str, Any]) -> None:
    """Refuse a misspelt name or a bad value."""
    for name in overrides:
        if name.partition(".")[0] not in _schemas:
            raise unknown_flag(name, list(flag_defaults()))
    for schema in _schemas.values():
        if own := {name: value for name, value in overrides.items() if name.partition(".")[0] == schema.name}:
            schema.build(own)


def flag_defaults() -> dict[str, Any]:
    """The default of every declared flag, by dotted name."""
    return {name: value for s in _schemas.values() for name, value in s.values(s.defaults).items()}


def flag_values() -> dict[str, Any]:
    """The current value of every declared flag, by dotted name."""
    values = {name: value for s in _schemas.values() for name, value in s.values(_instance(s)).items()}
    register_secrets(values)
    return values


class FlagDescription(Record):
    name: str
    type: str
    default: Any
    description: str | None


def describe_flags() -> list[FlagDescription]:
    register_secrets(flag_defaults())
    return [
        FlagDescription(
            name=name,
            type=leaf.type_name,
            default=redact_all(to_plain(leaf.default)),
            description=leaf.description,
        )
        for schema in _schemas.values()
        for name, leaf in schema.leaves.items()
    ]
