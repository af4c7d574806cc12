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

_QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")
_NUMBERS_BETWEEN_SPACES = re.compile(r"[-\d.\s]+")
_LONGEST_LITERAL = 200_000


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


def _followed_by_quote(text: str, position: int) -> bool:
    return text[position : position + 40].lstrip().startswith(("'", '"'))


def items_in_text(text: str) -> list[Any]:
    """The items of a list in brackets, or between line breaks, commas, semicolons or bars."""
    data = parsed_cell(text)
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
    separator = next((mark for mark in ",;|" if mark in inner), "\n")
    parts = (part.strip() for line in inner.splitlines() for part in line.split(separator))
    return [part for part in parts if part]
