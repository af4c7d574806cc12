"""Flat tool arguments: their schema, and checking what a client sends."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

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


@dataclass(frozen=True)
class Argument:
    kind: type
    description: str = ""
    default: Any = None
    choices: tuple[str, ...] = ()

    def schema(self) -> dict[str, Any]:
        schema: dict[str, Any] = {"type": _JSON_TYPES[self.kind]}
        optional = {
            "items": self.kind is list and {"type": "string"},
            "enum": list(self.choices),
            "description": self.description,
        }
        return schema | {key: value for key, value in optional.items() if value}

    def read(self, name: str, value: Any) -> Any:
        """Models often send a list or a number as text, so a value that can mean only one thing is taken."""
        if value is None or value == "":
            return self.default if self.default is not None or self.kind in (int, float) else self.kind()
        given = value
        if isinstance(value, str) and self.kind is not str:
            try:
                value = json.loads(value)
            except (ValueError, RecursionError):
                value = given
        if self.kind is list and not isinstance(value, list | dict):
            value = [given]
        if self.kind is list and isinstance(value, list) and all(type(item) in (str, int) for item in value):
            return [str(item) for item in value]
        if (
            self.kind in (int, float)
            and type(value) in (int, float)
            and abs(value) < 1e18
            and math.isfinite(value)
            and self.kind(value) == value
        ):
            return self.kind(value)
        value = str(value) if self.kind is str and type(value) in (int, float) else value
        if (
            self.kind in (str, bool)
            and type(value) is self.kind
            and "\0" not in str(value)
            and (not self.choices or value in self.choices)
        ):
            return value
        raise UsageError(
            f"{name} must be "
            f"{'one of ' + ', '.join(self.choices) if self.choices else _IN_WORDS[self.kind]}, not "
            f"{show(given)}."
        )


def input_schema(arguments: Mapping[str, Argument]) -> dict[str, Any]:
    return {
        "type": "object",
        "properties": {name: argument.schema() for name, argument in arguments.items()},
        "additionalProperties": False,
    }


def read_arguments(tool: str, arguments: Mapping[str, Argument], given: Mapping[str, Any]) -> dict[str, Any]:
    for name in given:
        if name not in arguments:
            raise UsageError(
                f"{tool} has no argument {show(name)}.{did_you_mean(name, arguments)} It takes "
                f"{', '.join(arguments)}."
            )
    return {name: argument.read(name, given.get(name)) for name, argument in arguments.items()}
