"""Reads a judge's verdict. Anything doubtful is refused, never turned into a score."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from mcp_evals.llm.embedded_json import objects_in
from mcp_evals.support.reasoning import without_reasoning
from mcp_evals.support.storable import canonical
from mcp_evals.support.text import as_text, listing, show

_CHOICE_KEYS = ("choice", "verdict", "label", "answer", "score")
_REASON_KEYS = ("reason", "reasoning", "rationale", "explanation")
_ANOTHER_VERDICT = re.compile(r"""\{\s*(?:["']|$)""")
_SCALE_KEYS = ("max", "max_score", "out_of", "scale")
_SECOND_THOUGHTS = re.compile(
    r"(?:^|[.!?,;:\n—])\W{0,9}(?:(?:(?:but|no|oh) )?(?:actually|wait)|correction|revis(?:ed|ing|ion))\b"
    r"|\b(?:on (?:reflection|second thought|closer|further)|reconsider\w*|scratch that|my mistake|i meant?"
    r"|(?:chang|revis)\w+ (?:my|it|that|this|the (?:score|verdict))|retract\w*|instead(?! of)"
    r"|(?:score|verdict|choice|rating|that|this) should (?:be|have been))\b",
    re.IGNORECASE,
)
_TENTATIVE = re.compile(r"\b(?:first thought|at first|initial|draft|tentativ)", re.IGNORECASE)
_CLAUSE_END = re.compile(r"[.!?,;:\n—]|\b(?:but|and|so|yet|though|although|because|since)\b", re.IGNORECASE)
_NEGATION = re.compile(
    r"\b(?:no|not|nothing|none|never|neither|nor|without|cannot)\b|n['’]t\b", re.IGNORECASE
)
# In "no problem", the word is no verdict.
_NO = r"no(?! +(?!(?:it|the|this|that|is|would|after)\b)\w)(?!\w)"
# Words that are a verdict on the whole, for a pass and for a failure.
_VERDICT_WORDS = {
    True: r"yes\W*$|pass(?:es|ed)?\W*$|(?:(?<=\bit is )|(?<=\bis not )|(?<=\bisn.t ))correct\W*$",
    False: rf"{_NO}|fail(?:s|ed)?\b|incorrect\b|wrong\b",
}
# A 0 or a 1 before a noun counts something, as in "0 errors".
_SCORE = re.compile(
    r"(?<![\w./])(?<!out of )(?:[01]?\.[0-9]+(?!\w|\.\d)"
    r"|[01](?!\w|\.\d|[.)] \w| (?!(?:is|out|would|points?|because|since|for|as|and|then|overall)\b)[a-z]))"
)


class Verdict(NamedTuple):
    """What a judge decided. `choice` is None where it gave a number."""

    value: float
    reason: str | None
    choice: str | None


def read_verdict(text: str, choices: Mapping[str, float] | None, graded: str = "") -> Verdict:
    """The last verdict that is not a quotation of `graded`, unless the words after it take it back."""
    if choices and (bare := _choice(without_reasoning(text).strip().strip(".*\"'"), choices)):
        return Verdict(choices[bare], None, bare)
    keys = _CHOICE_KEYS if choices else ("score",)
    found = objects_in(text)
    objects = [{str(key).lower(): value for key, value in item.items()} for item in found.objects]
    places = [place for place, item in enumerate(objects) if any(key in item for key in keys)]
    alone = len(objects) == 1 and re.fullmatch(r"(```\w*\s*)?\{.*\}(\s*```)?", text.strip(), re.DOTALL)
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
        words = {_naming(name): name == verdict.choice for name in choices}
    else:
        if any(
            float(number) != verdict.value
            for number in _SCORE.findall(re.sub(r"0(?: to |[-–])1\b", "", after))
        ):
            return True
        words = {pattern: passes == (verdict.value >= 0.5) for passes, pattern in _VERDICT_WORDS.items()}
    return any(_goes_against(clause, words) for clause in _CLAUSE_END.split(after))


def _goes_against(clause: str, words: Mapping[str, bool]) -> bool:
    """Whether it affirms another verdict, or denies the given one. `words` says which pattern is which."""
    for pattern, is_given in words.items():
        found = re.search(rf"(?<!\w)(?:{pattern})", clause, re.IGNORECASE)
        if found and is_given == bool(_NEGATION.search(clause, 0, found.start())):
            return True
    return False


def _naming(choice: str) -> str:
    if choice.lower() == "no":
        return _NO
    # The choice "A" is not the article.
    return rf"(?{'i' if len(choice) > 1 else '-i'}:{re.escape(choice)})(?!\w)"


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
