"""Structured output and tools, in the form that OpenAI's format wants."""

import inspect
import io
import pickle
import re
import sys
import typing
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from mcp_evals.support.delegation import delegated
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import show

Schema = dict[str, Any]

# Keywords whose value is a schema, a list of schemas, or schemas by name. Any other holds plain data.
_ONE_SCHEMA = ("items", "additionalProperties", "not")
_LISTS_OF_SCHEMAS = ("anyOf", "oneOf", "allOf", "prefixItems")
_SCHEMAS_BY_NAME = ("properties", "$defs", "definitions")
_PARAMETER_KEYS = ("parameters", "input_schema", "inputSchema", "parameters_json_schema")
_OTHER_TOOL_KEYS = ("name", "description", "title", "strict", "cache_control")


class OutputType(NamedTuple):
    """What `output=` needs of a type. `parse` takes JSON text, and raises ValueError with the first fault."""

    schema: Schema
    parse: Callable[[str], Any]


def response_format(name: str, schema: Schema) -> dict[str, Any]:
    """Strict where the schema allows it: every field required, and no others."""
    schema = _with_references_alone(schema, schema)
    strict = schema.get("type") == "object" and _can_be_strict(schema)
    return {
        "type": "json_schema",
        "json_schema": {
            "name": re.sub(r"[^\w-]", "_", name, flags=re.ASCII)[:64],
            "schema": _closed(schema) if strict else schema,
            "strict": strict,
        },
    }


def _with_inner(schema: Schema, change: Callable[[Schema], Any]) -> Schema:
    """A copy in which each schema directly inside this one has been changed."""

    def changed(inner: Any) -> Any:
        return change(inner) if isinstance(inner, dict) else inner

    copy = dict(schema)
    for keyword, value in schema.items():
        if keyword in _ONE_SCHEMA:
            copy[keyword] = changed(value)
        elif keyword in _LISTS_OF_SCHEMAS:
            copy[keyword] = [changed(inner) for inner in value]
        elif keyword in _SCHEMAS_BY_NAME:
            copy[keyword] = {name: changed(inner) for name, inner in value.items()}
    return copy


def _with_references_alone(schema: Schema, root: Schema, inlining: tuple[str, ...] = ()) -> Schema:
    """OpenAI refuses a `$ref` with other keywords beside it, such as a description. Those are inlined."""
    if len(schema.get("allOf", ())) == 1:
        # How older releases of pydantic write the same thing.
        schema = schema["allOf"][0] | {key: value for key, value in schema.items() if key != "allOf"}
    reference = schema.get("$ref")
    if reference is None or len(schema) == 1:
        return _with_inner(schema, lambda inner: _with_references_alone(inner, root, inlining))
    if reference in inlining:
        # A type that contains itself cannot be inlined for ever.
        return {"$ref": reference}
    target = root
    for step in reference.split("/")[1:]:
        target = target[step]
    merged = target | {key: value for key, value in schema.items() if key != "$ref"}
    return _with_references_alone(merged, root, (*inlining, reference))


def _can_be_strict(schema: Schema) -> bool:
    if schema.get("type") == "object":
        is_open = "properties" not in schema or schema.get("additionalProperties")
        if is_open or set(schema.get("required", ())) != set(schema["properties"]):
            return False
    inner: list[Schema] = []
    _with_inner(schema, inner.append)
    return all(map(_can_be_strict, inner))


def _closed(schema: Schema) -> Schema:
    closed = _with_inner(schema, _closed)
    return closed | {"additionalProperties": False} if schema.get("type") == "object" else closed


@lru_cache(maxsize=256)
def output_type(output: Any) -> OutputType:
    """The type's schema and parser, from the project's own pydantic, be it version 1 or 2."""
    try:
        import pydantic
    except ImportError:
        raise UsageError(
            "output= needs pydantic, which this project lacks. Add it, or ask for JSON and read the text."
        ) from None
    library: Any = pydantic
    if hasattr(library, "TypeAdapter"):
        adapter = library.TypeAdapter(output)
        schema, validate = adapter.json_schema(), adapter.validate_json
    else:
        schema = output.schema() if hasattr(output, "schema") else library.schema_of(output)

        def validate(text: str) -> Any:
            return library.parse_raw_as(output, text)

    def parse(text: str) -> Any:
        try:
            return validate(text)
        except pydantic.ValidationError as problem:
            first = problem.errors()[0]
            raise ValueError(f"{'.'.join(map(str, first['loc'])) or 'The reply'}: {first['msg']}.") from None

    return OutputType(schema, parse)


def tool_definition(tool: Any) -> dict[str, Any]:
    """From OpenAI's shape, Anthropic's, Gemini's, an MCP server's, or a function with annotations."""
    if hasattr(tool, "model_dump") and not isinstance(tool, type):
        tool = tool.model_dump(mode="json", exclude_none=True)
    if isinstance(tool, Mapping) and "type" in tool:
        return dict(tool)
    if isinstance(tool, Mapping) and "name" in tool:
        name, about = tool["name"], tool.get("description")
        parameters = next((tool[key] for key in _PARAMETER_KEYS if tool.get(key)), None)
        if parameters is None and (others := sorted(tool.keys() - {*_PARAMETER_KEYS, *_OTHER_TOOL_KEYS})):
            raise UsageError(
                f'The tool {name} has {others[0]!r}, and no "parameters". Give its schema there.'
            )
    elif callable(tool) and hasattr(tool, "__name__"):
        name, about, parameters = tool.__name__, inspect.getdoc(tool), _parameters_of(inspect.unwrap(tool))
    else:
        raise UsageError(
            f'A tool is a function or {{"name", "description", "parameters"}}, not {show(tool)}.'
        )
    return {
        "type": "function",
        "function": {
            "name": name,
            "description": about or "",
            "parameters": parameters or {"type": "object", "properties": {}},
        },
    }


def _parameters_of(function: Any) -> Schema:
    try:
        from pydantic import TypeAdapter
    except ImportError:
        schema = _parameters_without_pydantic(function)
    else:
        schema = TypeAdapter(function).json_schema()
    return _with_references_alone(schema, schema)


def _parameters_without_pydantic(function: Callable[..., Any]) -> Schema:
    """Our own pydantic can describe the standard library's types, but cannot import the project's."""
    hints = typing.get_type_hints(function)
    fields = {
        name: (hints.get(name, Any), parameter.default is parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    }
    try:
        schema = _schema_of_fields(pickle.dumps(fields, 5))
    except (pickle.PicklingError, AttributeError, TypeError):
        schema = None
    if schema is None:
        raise UsageError(
            f"The tool {function.__name__} takes a type of the project's own, which needs pydantic 2. "
            'Add it to the project, or pass {"name", "description", "parameters"}.'
        )
    return schema


class _StandardTypesOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] not in sys.stdlib_module_names:
            raise pickle.UnpicklingError(module)
        return super().find_class(module, name)


@lru_cache(maxsize=256)
def _schema_of_fields(pickled: bytes) -> Schema | None:
    return _described_by_our_pydantic(pickled)


@delegated()
def _described_by_our_pydantic(pickled: bytes) -> Schema | None:
    from pydantic import TypeAdapter

    try:
        fields = _StandardTypesOnly(io.BytesIO(pickled)).load()
    except (pickle.UnpicklingError, ImportError, AttributeError):
        return None
    properties = {name: TypeAdapter(kind).json_schema() for name, (kind, _) in fields.items()}
    required = [name for name, (_, is_required) in fields.items() if is_required]
    return {"type": "object", "properties": properties, "required": required}
