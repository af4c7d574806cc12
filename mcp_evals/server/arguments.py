"""Flat tool arguments: their schema, and checking what a client sends."""

import json
import math
from collections.abc import Mapping
from typing import Any

from mcp_evals.commands import Argument
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import did_you_mean, show

_JSON_TYPES = {str: "string", int: "integer", float: "number", bool: "boolean", list: "array"}
_IN_WORDS = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list of strings",
}


def _schema(argument: Argument) -> dict[str, Any]:
    schema: dict[str, Any] = {"type": _JSON_TYPES[argument.kind]}
    optional = {
        "items": argument.kind is list and {"type": "string"},
        "enum": list(argument.choices),
        "description": argument.for_agents,
    }
    return schema | {key: value for key, value in optional.items() if value}


def _read(argument: Argument, name: str, value: Any) -> Any:
    """Models often send a list or a number as text, so a value that can mean only one thing is taken."""
    if value is None or value == "":
        return argument.when_left_out
    given = value
    if isinstance(value, str) and argument.kind is not str:
        try:
            value = json.loads(value)
        except (ValueError, RecursionError):
            value = given
    if argument.kind is list and not isinstance(value, list | dict):
        value = [given]
    if argument.kind is list and isinstance(value, list) and all(type(item) in (str, int) for item in value):
        return [str(item) for item in value]
    if (
        argument.kind in (int, float)
        and type(value) in (int, float)
        and abs(value) < 1e18
        and math.isfinite(value)
        and argument.kind(value) == value
    ):
        return argument.kind(value)
    value = str(value) if argument.kind is str and type(value) in (int, float) else value
    if (
        argument.kind in (str, bool)
        and type(value) is argument.kind
        and "\0" not in str(value)
        and (not argument.choices or value in argument.choices)
    ):
        return value
    raise UsageError(
        f"{name} must be "
        f"{'one of ' + ', '.join(argument.choices) if argument.choices else _IN_WORDS[argument.kind]}, not "
        f"{show(given)}."
    )


def input_schema(arguments: Mapping[str, Argument]) -> dict[str, Any]:
    return {
        "type": "object",
        "properties": {name: _schema(argument) for name, argument in arguments.items()},
        "additionalProperties": False,
    }


def read_arguments(tool: str, arguments: Mapping[str, Argument], given: Mapping[str, Any]) -> dict[str, Any]:
    for name in given:
        if name not in arguments:
            raise UsageError(
                f"{tool} has no argument {show(name)}.{did_you_mean(name, arguments)} It takes "
                f"{', '.join(arguments)}."
            )
    return {name: _read(argument, name, given.get(name)) for name, argument in arguments.items()}
