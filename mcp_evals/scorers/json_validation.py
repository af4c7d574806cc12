"""Scoring whether an output is JSON, and whether it fits a schema."""

import json
from collections.abc import Callable, Mapping, Set
from typing import Any, NamedTuple, Unpack

from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer
from mcp_evals.scorers import values
from mcp_evals.scorers.ready import ReadyOptions, ReadyScorer
from mcp_evals.support.delegation import delegated
from mcp_evals.support.errors import ScorerError, UsageError
from mcp_evals.support.text import listing, shorten, show

_NOT_JSON = "the output is not JSON"
# Keywords that check nothing by themselves.
_ANNOTATIONS = frozenset(["$schema", "$id", "$comment", "$defs", "definitions", "title", "description"])


class Violation(NamedTuple):
    """Where data breaks a schema, and how."""

    path: list[Any]
    message: str


def valid_json(schema: Mapping[str, Any] | type | None = None, **options: Unpack[ReadyOptions]) -> Scorer:
    """1 if the output is JSON text or data, and fits the JSON Schema or pydantic model if one is given.

    Text in a code fence fails. A JSON Schema's `format` is not checked.
    """
    dialect = None
    violation_in: Callable[[Any], Violation | None] | None = None
    if isinstance(schema, Mapping):
        schema = rules = values.plain(schema)
        dialect = _checked_dialect(rules)
        violation_in = lambda data: schema_violation(rules, data)  # noqa: E731
    elif schema is not None:
        violation_in = _model_validator(schema)

    def score(output: Any) -> Score:
        try:
            data = _json_data(output)
        except (ValueError, RecursionError, ScorerError) as problem:
            fenced = isinstance(output, str) and output.lstrip().startswith("```")
            cause = "the output is in a code fence" if fenced else _NOT_JSON
            detail = cause if fenced else str(problem).partition(". ")[0]
            return Score(0.0, f"expected JSON, got {show(output)} ({detail})", {"cause": cause})
        if violation_in is None or (found := violation_in(data)) is None:
            return Score(1.0)
        place = ".".join(map(str, found.path)) or "the top level"
        return Score(
            0.0,
            f"expected JSON that fits the schema, got {show(data)}: at {place}, "
            f"{shorten(found.message, 200)}",
            {"cause": f"breaks the schema at {place}"},
        )

    settings = {"schema": schema, "dialect": dialect}
    return ReadyScorer("valid_json", score, options, settings=settings, quick=dialect is None)


def _json_data(output: Any) -> Any:
    """Models and dataclasses count as JSON. Sets, NaN and objects with no data do not."""
    if isinstance(output, str | bytes):
        return json.loads(output, parse_constant=_refuse)
    data = values.plain(output)
    if data is None or isinstance(data, str):
        _refuse(type(output).__name__)
    json.dumps(output, skipkeys=True, default=lambda inner: _refuse("a set") if isinstance(inner, Set) else 0)
    json.dumps(data, allow_nan=False)
    return data


def _refuse(what: str) -> None:
    raise ValueError(f"{what} is not JSON")


def _model_validator(model: Any) -> Callable[[Any], Violation | None]:
    """A model is the user's own object, so their pydantic checks it, whichever version that is."""
    try:
        import pydantic
    except ImportError:
        raise UsageError(
            f"valid_json checks a type such as {getattr(model, '__name__', model)} with pydantic, which this "
            "project does not have. Add it to the project, or pass a JSON Schema."
        ) from None
    version = tuple(int(part) for part in pydantic.VERSION.split(".")[:2])
    adapter: Any = pydantic.TypeAdapter(model) if version >= (2, 0) else None
    by_name = {"by_name": True} if version >= (2, 11) else {}

    def violation_in(data: Any) -> Violation | None:
        try:
            if adapter is None:
                pydantic.parse_obj_as(model, data)
            else:
                adapter.validate_json(json.dumps(data), **by_name)
        except pydantic.ValidationError as problem:
            first = problem.errors()[0]
            return Violation(list(first["loc"]), f"{first['msg']} ({getattr(model, '__name__', 'schema')})")
        return None

    return violation_in


@delegated()
def _checked_dialect(schema: dict[str, Any]) -> str:
    """The name of the schema's validator class. A schema that would check nothing is refused."""
    import jsonschema

    kind = jsonschema.validators.validator_for(schema)
    try:
        kind.check_schema(schema)
    except jsonschema.SchemaError as problem:
        raise UsageError(
            f"valid_json was given a bad JSON Schema: {problem.message}. Mend it, or pass a pydantic model."
        ) from None
    if (unknown := schema.keys() - _ANNOTATIONS) and not schema.keys() & kind.VALIDATORS.keys():
        raise UsageError(
            f"valid_json was given a schema with no keyword of JSON Schema, only "
            f"{listing(sorted(unknown), 5)}, so everything would fit. "
            'Write one such as {"type": "object", "required": ["name"]}.'
        )
    return str(kind.__name__)


@delegated()
def schema_violation(schema: dict[str, Any], data: Any) -> Violation | None:
    """The most telling way in which the data breaks a JSON Schema, if it does."""
    import jsonschema
    from referencing import Registry
    from referencing.exceptions import Unresolvable

    # An empty registry keeps a $ref from being fetched over the network.
    validator = jsonschema.validators.validator_for(schema)(schema, registry=Registry())
    try:
        error = jsonschema.exceptions.best_match(validator.iter_errors(data))
    except Unresolvable as problem:
        raise ScorerError(
            f"The schema refers to {problem.ref}, which is not in it. Put it under $defs."
        ) from None
    return Violation(list(error.absolute_path), error.message) if error else None
