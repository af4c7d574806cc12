"""Reads data that is spelled as text: JSON from a model, and what a table's cell can hold."""

import re
from typing import Any

from mcp_evals.core.value_reading import parsed
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.text import show

# How a table's cell can spell a boolean, in lower case.
TRUTH_VALUES = dict.fromkeys(["true", "yes", "t", "y", "1"], True) | dict.fromkeys(
    ["false", "no", "f", "n", "0"], False
)

_QUOTED = re.compile(r"""(?<!\\)(?:'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+")""")
_NUMBERS_BETWEEN_SPACES = re.compile(r"[-\d.\s]+")
_LONGEST_LITERAL = 200_000
_BULLET = re.compile(r"(?:[-*+–] +|[•‣◦▪●・] *|\d{1,3}[.)] +|\d{1,3}[、．）] *(?!\d))(?=\S)")
_EMPHASIZED = re.compile(r"(\*\*|\*|`)([^*`]+)\1")
_LIST_AFTER_LEAD_IN = re.compile(r"[^\[{]*[:：\n] *(\[.*\])[^\]}]*", re.DOTALL)
# The first of these that a text holds parts its items.
_SEPARATORS = ("[,，、،]", "[;；]", r"[|｜]")


def parsed_cell(value: Any) -> Any:
    """As `parsed`, and also a list or dict as Python prints it, which is what pandas writes to a file."""
    data = parsed(value)
    if data is not value or not isinstance(value, str):
        return data
    text = value.strip()
    if text[:1] + text[-1:] not in ("[]", "()", "{}") or len(text) > _LONGEST_LITERAL:
        return value
    import ast

    # NumPy prints ['a' 'b'], which Python would join into one text.
    ends = [found.end() for found in _QUOTED.finditer(text) if _followed_by_quote(text, found.end())]
    text = ",".join(text[start:end] for start, end in zip([0, *ends], [*ends, len(text)], strict=True))
    try:
        data = ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return value
    if isinstance(data, tuple):
        return list(data)
    return data if isinstance(data, list | dict | set) else value


def data_in(value: Any) -> Any:
    """As `parsed_cell`, and also the one object or list that a text holds among words of its own."""
    data = parsed_cell(value)
    if data is not value or not isinstance(value, str):
        return data
    listed = _LIST_AFTER_LEAD_IN.fullmatch(value)
    inner = listed[1] if listed else value[value.find("{") : value.rfind("}") + 1]
    if "{" not in value[value.rfind("}") + 1 :] and isinstance(data := parsed_cell(inner), dict | list):
        return data
    from mcp_evals.llm.embedded_json import objects_in

    objects, rest, preambles = objects_in(value)
    if objects and preambles[0].count("{") > preambles[0].count("}"):
        # What can be read lies inside an object that cannot.
        return value
    if objects and ('{"' in rest or any(other != objects[0] for other in objects)):
        raise ScorerError(f"{show(value)} holds several JSON objects. Pick one with a function as on=.")
    return objects[0] if objects else value


def _followed_by_quote(text: str, position: int) -> bool:
    return text[position : position + 40].lstrip().startswith(("'", '"'))


def items_in_text(text: str) -> list[Any]:
    """The items of a list in brackets or with bullets, or between line breaks, commas, semicolons or bars."""
    data = data_in(text) if re.match(r"[^{\[]*[:：\n] *[{\[]", text) else parsed_cell(text)
    if isinstance(data, list | set):
        return list(data)
    if isinstance(data, dict):
        return [data]
    inner = text.strip()
    if inner.startswith("["):
        inner = inner[1:-1]
        if not text.rstrip().endswith("]") or re.search(r"""['"\[\](){}]|\.\.\.""", inner):
            raise ScorerError(f'It cannot read {show(text)} as a list. Write it as JSON, as in ["a", "b"].')
        if _NUMBERS_BETWEEN_SPACES.fullmatch(inner):
            return inner.split()
    lines = [line.strip() for line in inner.splitlines() if line.strip() and not line.startswith("```")]
    if len(lines) > 1 and lines[0].rstrip("*").endswith((":", "：")):
        del lines[0]
    if any(map(_BULLET.match, lines)):
        if stray := [line for line in lines if not _BULLET.match(line)]:
            raise ScorerError(
                f"It cannot tell whether {show(stray[0])} is an item of the list around it. Have the task "
                "return only the list, or pick it with a function as on=."
            )
        parts = [_BULLET.split(line, maxsplit=1)[1] for line in lines]
    else:
        separator = next((marks for marks in _SEPARATORS if re.search(marks, inner)), "\n")
        parts = [part.strip() for line in lines for part in re.split(separator, line)]
    return [found[2] if (found := _EMPHASIZED.fullmatch(part)) else part for part in parts if part]
