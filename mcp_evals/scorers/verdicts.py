"""Reads a judge's verdict. Anything doubtful is refused, never turned into a score."""

import re
from collections.abc import Mapping
from typing import Any

from mcp_evals.core.storable import canonical
from mcp_evals.core.text import as_text, listing, show
from mcp_evals.llm.embedded_json import objects_in

_CHOICE_KEYS = ("choice", "verdict", "label", "answer", "score")
_REASON_KEYS = ("reason", "reasoning", "rationale", "explanation")
_ANOTHER_VERDICT = re.compile(r"""\{\s*(?:["']|$)""")


def read_verdict(
    text: str, choices: Mapping[str, float] | None, graded: str = ""
) -> tuple[float, str | None, str | None]:
    """The score, the reason and the choice, from the last verdict that is not a quotation of `graded`."""
    if choices and (bare := _choice(text.strip().strip(".*\"'"), choices)):
        return choices[bare], None, bare
    keys = _CHOICE_KEYS if choices else ("score",)
    found = objects_in(text)
    objects = [{str(key).lower(): value for key, value in item.items()} for item in found.objects]
    verdicts = [item for item in objects if any(key in item for key in keys)]
    alone = len(objects) == 1 and re.fullmatch(r"\s*(```\w*)?\s*\{.*\}\s*(```)?\s*", text, re.DOTALL)
    if not alone and "{" in graded:
        quoted = {canonical(item).lower() for item in objects_in(graded).objects}
        verdicts = [item for item in verdicts if canonical(item).lower() not in quoted]
    if not verdicts:
        raise ValueError(f'It holds no JSON object with "{keys[0]}".')
    if _ANOTHER_VERDICT.search(found.rest.rstrip()):
        raise ValueError("Its last JSON object is not complete.")
    verdict = verdicts[-1]
    reason = next((as_text(verdict[key]) for key in _REASON_KEYS if verdict.get(key)), None)
    given = next(verdict[key] for key in keys if key in verdict)
    if not choices:
        return _number(given), reason, None
    if (choice := _choice(as_text(given), choices)) is None:
        raise ValueError(f"The choice {show(given)} is none of {listing(map(show, choices))}.")
    return choices[choice], reason, choice


def _choice(given: str, choices: Mapping[str, float]) -> str | None:
    return (
        given
        if given in choices
        else next((name for name in choices if name.casefold() == given.strip().casefold()), None)
    )


def _number(given: Any) -> float:
    try:
        number = float(given)
    except (TypeError, ValueError, OverflowError):
        number = -1
    if not 0 <= number <= 1:
        raise ValueError(f"The score {show(given)} is not a number from 0 to 1.")
    return number
