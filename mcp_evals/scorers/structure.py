"""Scorers for structured output."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from typing import Any, Unpack

from mcp_evals.core.case import ABSENT
from mcp_evals.core.errors import ScorerError, UsageError
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer, ScorerOptions, built_in
from mcp_evals.core.storable import encode, safe_repr, to_plain
from mcp_evals.core.text import listing, shorten, show
from mcp_evals.scorers.values import parsed, same_as_cell


def _fits(found: Any, expected: Any) -> bool:
    """A blank cell is the only way for a spreadsheet to say None."""
    return (found is None and expected == "") or same_as_cell(found, expected)


def field_match(fields: Sequence[str] | str | None = None, **options: Unpack[ScorerOptions]) -> Scorer:
    """The share of the fields of `expected`, nested ones too, that the output has right.

    `fields` picks some by name, such as "address.city". Fields that only the output has are ignored.
    """
    chosen = [fields] if isinstance(fields, str) else fields and list(fields)

    def score(output: Any, expected: Any) -> Score:
        wanted, got = parsed(expected), parsed(output)
        if not isinstance(wanted, dict):
            raise ScorerError(f"expected must be a dict of fields, not {show(expected)}.")
        leaves = [
            (".".join(path), value, _at(got, path))
            for path, value in _leaves(wanted, ())
            if not chosen or any(f"{'.'.join(path)}.".startswith(f"{name}.") for name in chosen)
        ]
        if not leaves:
            return Score(
                None,
                f"expected has none of the fields {listing(chosen)}" if chosen else "expected has no fields",
            )
        if not isinstance(got, dict):
            return Score(
                0.0,
                f"expected an object with {listing(wanted, 6)}, got {show(output)}",
                {"cause": "the output is not an object"},
            )
        wrong = [leaf for leaf in leaves if leaf[2] is ABSENT or not _fits(leaf[2], leaf[1])]
        if not wrong:
            return Score(1.0)
        reasons = [
            f"{name}: expected {show(value)}, got {'nothing' if found is ABSENT else show(found)}"
            for name, value, found in wrong
        ]
        names = [name for name, _, _ in wrong]
        return Score(
            1 - len(wrong) / len(leaves),
            "; ".join(reasons[:10]),
            {"cause": f"wrong {listing(names, 4)}", "fields": names},
        )

    return built_in("field_match", score, options)


def _leaves(value: dict[str, Any], path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, item in value.items():
        yield from _leaves(item, (*path, key)) if isinstance(item, dict) and item else [((*path, key), item)]


def _at(value: Any, path: tuple[str, ...]) -> Any:
    for key in path:
        value = value.get(key, ABSENT) if isinstance(value, dict) else ABSENT
    return value


def valid_json(schema: Mapping[str, Any] | type | None = None, **options: Unpack[ScorerOptions]) -> Scorer:
    """The output is JSON text or data, and fits the JSON Schema or pydantic model if one is given."""
    problem_of = _validator(schema)

    def score(output: Any) -> Score:
        try:
            data = (
                json.loads(output, parse_constant=_refuse)
                if isinstance(output, str | bytes)
                else to_plain(output)
            )
        except (ValueError, RecursionError) as problem:
            fenced = isinstance(output, str) and output.lstrip().startswith("```")
            cause = "the output is in a code fence" if fenced else "the output is not JSON"
            return Score(
                0.0, f"expected JSON, got {show(output)} ({cause if fenced else problem})", {"cause": cause}
            )
        if output is None or (not isinstance(output, str | bytes) and not _is_json_data(output, data)):
            return Score(
                0.0,
                f"expected JSON, got {shorten(safe_repr(output), 80)}",
                {"cause": "the output is not JSON"},
            )
        if found := problem_of(data):
            place = ".".join(map(str, found[0])) or "the top level"
            return Score(
                0.0,
                f"expected JSON that fits the schema, got {show(data)}: at {place}, {shorten(found[1], 200)}",
                {"cause": f"breaks the schema at {place}"},
            )
        return Score(1.0)

    return built_in("valid_json", score, options)


def _is_json_data(output: Any, plain: Any) -> bool:
    """Models and dataclasses count. Sets, NaN and objects with no data do not."""
    if not isinstance(output, dict | list | set | frozenset | float):
        return not isinstance(plain, str)
    try:
        json.dumps(
            output, allow_nan=False, default=lambda inner: _refuse("a set") if isinstance(inner, Set) else 0
        )
    except (ValueError, TypeError, RecursionError):
        return False
    return True


def _refuse(constant: str) -> None:
    raise ValueError(f"{constant} is not JSON")


def _validator(schema: Any) -> Callable[[Any], tuple[Sequence[Any], str] | None]:
    if schema is None:
        return lambda _: None
    if isinstance(schema, Mapping):
        return _schema_validator(dict(schema))
    from pydantic import TypeAdapter, ValidationError

    adapter = TypeAdapter(schema)

    def problem_of(data: Any) -> tuple[Sequence[Any], str] | None:
        try:
            adapter.validate_json(encode(data), by_name=True)
        except ValidationError as problem:
            first = problem.errors()[0]
            return first["loc"], f"{first['msg']} ({getattr(schema, '__name__', 'schema')})"
        return None

    return problem_of


def _schema_validator(schema: dict[str, Any]) -> Callable[[Any], tuple[Sequence[Any], str] | None]:
    import jsonschema
    from referencing import Registry

    kind = jsonschema.validators.validator_for(schema)
    try:
        kind.check_schema(schema)
    except jsonschema.SchemaError as problem:
        raise UsageError(
            f"valid_json was given a bad JSON Schema: {problem.message}. Mend it, or pass a pydantic model."
        ) from None

    def problem_of(data: Any) -> tuple[Sequence[Any], str] | None:
        # An empty registry keeps a $ref from being fetched over the network.
        error = jsonschema.exceptions.best_match(kind(schema, registry=Registry()).iter_errors(data))
        return (list(error.absolute_path), error.message) if error else None

    return problem_of
