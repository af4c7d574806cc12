"""Reads a TypeScript or JavaScript function's parameters from its text."""

import re
from typing import Any

from mcp_evals.support.errors import NotFoundError
from mcp_evals.support.text import did_you_mean

_COMMENT_OR_STRING = re.compile(r"""//[^\n]*|/\*.*?\*/|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'""", re.DOTALL)
_EXPORTED = re.compile(r"\bexport\s+(?:default\s+)?(?:async\s+)?(?:function\*?|const|let|class)\s+([\w$]+)")
_REQUIRED = re.compile(r"([\w$]+)\s*(?::[^=]*)?")


def arguments_for(text: str, file: str, export: str) -> list[Any] | None:
    """The `args` of `tasks.node`. None for a function that takes the input as it is."""
    first, name = export.split(".")[0], export.split(".")[-1]
    if first != "default" and not re.search(rf"(?<![\w$]){re.escape(first)}(?![\w$])|export\s*\*", text):
        raise NotFoundError(f"{file} exports no {first}.{did_you_mean(first, _EXPORTED.findall(text))}")
    code = _COMMENT_OR_STRING.sub("", text)
    word = re.escape(name)
    start = re.search(
        rf"(?:function\*?\s+{word}|\b{word}\s*(?::[^=\n]+)?=\s*(?:async\b)?\s*(?:function\b[\s\w*]*)?"
        rf"|\b(?:async|static|public)\s+{word}(?:\s+function\b[\s\w*]*)?"
        + (r"|export\s+default\s+(?:async\b)?\s*(?:function\b[\s\w*]*)?" if name == "default" else "")
        + r")\s*(?:<[^(]*>)?\(",
        code,
    )
    parameters = [one for one in _items(code[start.end() :]) if not one.startswith("this:")] if start else []
    if parameters and parameters[0].startswith("{"):
        fields = _required(_items(parameters[0][1:]))
        return [dict(zip(fields, _placeholders(fields), strict=True))] if fields else None
    names = _required(parameters)
    return _placeholders(names) if len(names) > 1 else None


def _items(code: str) -> list[str]:
    """Those of a list whose opening bracket has just been read."""
    items, depth = [""], 0
    for character in code.replace("=>", "→"):
        depth += (character in "([{<") - (character in ")]}>")
        if depth < 0:
            break
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items if item.strip()]


def _required(parameters: list[str]) -> list[str]:
    return [found[1] for found in map(_REQUIRED.fullmatch, parameters) if found]


def _placeholders(names: list[str]) -> list[str]:
    return ["{{input}}"] if len(names) == 1 else [f"{{{{input.{name}}}}}" for name in names]
