"""Reads a judge's verdict. Anything doubtful is refused, never turned into a score."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from mcp_evals.llm.embedded_json import objects_in
from mcp_evals.support.storable import canonical
from mcp_evals.support.text import as_text, listing, show

_CHOICE_KEYS = ("choice", "verdict", "label", "answer", "score")
_REASON_KEYS = ("reason", "reasoning", "rationale", "explanation")
_ANOTHER_VERDICT = re.compile(r"""\{\s*(?:["']|$)""")
_SCALE_KEYS = ("max", "max_score", "out_of", "scale")
_SECOND_THOUGHTS = re.compile(
    r"\b(?:on (?:reflection|second thought|closer|further)|reconsider\w*|revis\w+|actually|wait|instead"
    r"|correction|scratch that|my mistake|chang\w+ (?:my|it|that|this)|should (?:be|have been)|i meant?"
    r"|retract\w*)\b",
    re.IGNORECASE,
)
_TENTATIVE = re.compile(r"\b(?:first thought|at first|initial|draft|tentativ)", re.IGNORECASE)
# Words that go against a pass, and against a failure.
_CONTRADICTIONS = {
    True: re.compile(r"\b(?:no\W*$|fail(?:s|ed)?\b|incorrect\b|wrong\b)", re.IGNORECASE),
    False: re.compile(r"\b(?:yes|pass(?:es|ed)?)\W*$", re.IGNORECASE),
}


class Verdict(NamedTuple):
    """What a judge decided. `choice` is None where it gave a number."""

    value: float
    reason: str | None
    choice: str | None


def read_verdict(text: str, choices: Mapping[str, float] | None, graded: str = "") -> Verdict:
    """The last verdict that is not a quotation of `graded`, unless the words after it take it back."""
    if choices and (bare := _choice(text.strip().strip(".*\"'"), choices)):
        return Verdict(choices[bare], None, bare)
    keys = _CHOICE_KEYS if choices else ("score",)
    found = objects_in(text)
    objects = [{str(key).lower(): value for key, value in item.items()} for item in found.objects]
    places = [place for place, item in enumerate(objects) if any(key in item for key in keys)]
    alone = len(objects) == 1 and re.fullmatch(r"\s*(```\w*)?\s*\{.*\}\s*(```)?\s*", text, re.DOTALL)
    if not alone and "{" in graded:
        quoted = {canonical(item).lower() for item in objects_in(graded).objects}
        places = [place for place in places if canonical(objects[place]).lower() not in quoted]
    if not places:
        raise ValueError(f'It holds no JSON object with "{keys[0]}".')
    if _ANOTHER_VERDICT.search(found.rest.rstrip()):
        raise ValueError("Its last JSON object is not complete.")
    last = places[-1]
    verdict = _read_object(objects[last], keys, choices)
    # With no words between two verdicts, nothing says that the second replaces the first.
    follows_another = last - 1 in places and not re.search(r"\w", found.preambles[last].replace("json", ""))
    if follows_another and _read_object(objects[last - 1], keys, choices).value != verdict.value:
        raise ValueError("It holds several JSON objects that disagree. Give one.")
    after = " ".join([*found.preambles[last + 1 :], found.rest])
    if _is_taken_back(verdict, found.preambles[last], after, choices):
        raise ValueError("The words after its JSON object may change the verdict. End with the final one.")
    return verdict


def _read_object(
    fields: dict[str, Any], keys: tuple[str, ...], choices: Mapping[str, float] | None
) -> Verdict:
    reason = next((as_text(fields[key]) for key in _REASON_KEYS if fields.get(key)), None)
    given = [fields[key] for key in keys if key in fields]
    if not choices:
        if any(fields.get(key, 1) not in (1, "1", "0-1") for key in _SCALE_KEYS):
            raise ValueError("The score is on a scale of its own, and not a number from 0 to 1.")
        return Verdict(_number(given[0]), reason, None)
    choice, *others = (_choice(as_text(item), choices) for item in given)
    if choice is None:
        raise ValueError(f"The choice {show(given[0])} is none of {listing(map(show, choices))}.")
    if any(other not in (None, choice) for other in others):
        raise ValueError("Its JSON object holds two choices. Give one.")
    return Verdict(choices[choice], reason, choice)


def _is_taken_back(verdict: Verdict, before: str, after: str, choices: Mapping[str, float] | None) -> bool:
    """Whether the words after the verdict name another one, or show second thoughts."""
    if not re.search(r"\w", after):
        return False
    if _SECOND_THOUGHTS.search(after) or _TENTATIVE.search(before[-40:]):
        return True
    if choices:
        return any(_mentions(after, name) for name in choices if name != verdict.choice)
    numbers = re.findall(r"(?<![\w.])(?:[01]?\.[0-9]+|[01])(?!\w|\.\d|[.)] \w)", after)
    other_score = any(float(number) != verdict.value for number in numbers)
    return other_score or bool(_CONTRADICTIONS[verdict.value >= 0.5].search(after))


def _mentions(text: str, choice: str) -> bool:
    # The choice "A" is not the article.
    flags = re.IGNORECASE if len(choice) > 1 else 0
    return bool(re.search(rf"(?<!\w){re.escape(choice)}(?!\w)", text, flags))


def _choice(given: str, choices: Mapping[str, float]) -> str | None:
    if given in choices:
        return given
    return next((name for name in choices if name.casefold() == given.strip().casefold()), None)


def _number(given: Any) -> float:
    try:
        number = float(given)
    except (TypeError, ValueError, OverflowError):
        number = -1
    if not 0 <= number <= 1:
        raise ValueError(f"The score {show(given)} is not a number from 0 to 1.")
    return number
