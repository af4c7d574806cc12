"""Finds the JSON objects in a model's reply, among reasoning and code fences."""

import json
import re
from typing import Any, NamedTuple

from mcp_evals.support.reasoning import without_reasoning

_decoder = json.JSONDecoder(strict=False)
_START = re.compile(r'\{\s*"')
_ESCAPE = re.compile(r'\\(?:u[0-9a-fA-F]{4}|["\\/bfnrt])|(\\)')
_MOST_TRIED = 200


class FoundObjects(NamedTuple):
    """The objects in a text, and the words around them."""

    objects: list[dict[str, Any]]
    # The text after the last object, where one may have been begun and not finished.
    rest: str
    # The text between each object and the one before it.
    preambles: list[str]


def objects_in(text: str) -> FoundObjects:
    """The outermost objects, in order. A stray backslash, as in \\d, is read as itself."""
    if not text.lstrip().startswith(("{", "```")):
        text = without_reasoning(text)
    text = _ESCAPE.sub(lambda found: "\\\\" if found[1] else found[0], text)
    objects, preambles, position, end = [], [], 0, 0
    for _ in range(_MOST_TRIED):
        start = _START.search(text, position)
        if start is None:
            break
        try:
            value, position = _decoder.raw_decode(text, start.start())
            objects.append(value)
            preambles.append(text[end : start.start()])
            end = position
        except (ValueError, RecursionError) as problem:
            # What lies inside a broken object is part of it, and no object in its own right.
            unterminated = getattr(problem, "msg", "").startswith("Unterminated")
            position = len(text) if unterminated else max(getattr(problem, "pos", len(text)), start.end())
    return FoundObjects(objects, text[end:], preambles)
