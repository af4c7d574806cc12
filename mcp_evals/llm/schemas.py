"""Structured output and tools, in the form that OpenAI's format wants."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

from mcp_evals.core.errors import UsageError
from mcp_evals.core.text import show


def response_format(name: str, schema: dict[str, Any]) -> dict[str, Any]:
    """Strict where the schema allows it: every field required, and no others."""
    closed = _closed(schema)
    strict = closed is not None and schema.get("type") == "object"
    return {
        "type": "json_schema",
        "json_schema": {
            "name": re.sub(r"[^\w-]", "_", name)[:64],
            "schema": closed if strict else schema,
            "strict": strict,
        },
    }


def _closed(schema: Any) -> Any:
    """None if some object in it is open-ended or has an optional field."""
    if isinstance(schema, list):
        return (
            [_closed(item) if isinstance(item, dict) else item for item in schema]
            if all(_closed(i) is not None for i in schema if isinstance(i, dict))
            else None
        )
    if schema.get("type") == "object" and (
        schema.get("additionalProperties")
        or set(schema.get("required", ())) != set(schema.get("properties", [None]))
    ):
        return None
    closed = dict(schema, additionalProperties=False) if schema.get("type") == "object" else dict(schema)
    for key, value in schema.items():
        if isinstance(value, dict | list):
            closed[key] = _closed(value)
            if closed[key] is None:
                return None
    return closed


def tool_definition(tool: Any) -> dict[str, Any]:
    """From OpenAI's shape, Anthropic's, or a function with annotations."""
    if isinstance(tool, Mapping) and "type" in tool:
        return dict(tool)
    if isinstance(tool, Mapping) and "name" in tool:
        name, about, parameters = (
            tool["name"],
            tool.get("description"),
            tool.get("parameters", tool.get("input_schema")),
        )
    elif callable(tool):
        from pydantic import TypeAdapter

        name, about, parameters = (
            tool.__name__,
            inspect.getdoc(tool),
            TypeAdapter(inspect.unwrap(tool)).json_schema(),
        )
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
