"""Scoring the number that an answer ends with."""

import math
import re
from collections.abc import Iterator, Set
from decimal import Decimal
from fractions import Fraction
from typing import Any, Unpack

from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer
from mcp_evals.scorers import values
from mcp_evals.scorers.cells import data_in
from mcp_evals.scorers.number_reading import (
    NotANumber,
    Number,
    UnreadableAmount,
    UnreadableNumber,
    last_number,
)
from mcp_evals.scorers.output_texts import answer_field
from mcp_evals.scorers.ready import ReadyOptions, ReadyScorer
from mcp_evals.support.errors import ScorerError, UsageError
from mcp_evals.support.reasoning import without_reasoning
from mcp_evals.support.text import shorten, show

_REMEDY = "For formulas, use numeric(symbolic=True)."
# A float carries rounding error of its own, as in 0.1 + 0.2.
_FLOAT_ERROR = 1e-12


def numeric(
    tolerance: float = 0.0, *, relative: float = 0.0, symbolic: bool = False, **options: Unpack[ReadyOptions]
) -> Scorer:
    """1 if the last numbers of the output and of `expected` differ by at most `tolerance`, or `relative`.

    A value that is more than a plain number, such as 6√3, is an error. With `symbolic`, the math-verify
    library compares those instead.
    """
    for name, given in (("tolerance", tolerance), ("relative", relative)):
        if not isinstance(given, int | float) or not 0 <= given < math.inf:
            raise UsageError(f"{name} must be a number, 0 or more, not {given!r}.")
    if symbolic:
        from mcp_evals.scorers import formulas

        formulas.check_installed()

    def score_numbers(output: Any, expected: Any) -> Score:
        wanted = _expected_number(expected)
        try:
            got = _number_in(output, "The output")
        except NotANumber as problem:
            return Score(0.0, f"expected {wanted.text}, got no number: {problem}")
        if got is None:
            return Score(0.0, f"expected {wanted.text}, got no number in {show(output)}")
        has_float = isinstance(output, float) or isinstance(expected, float)
        share = max(relative, _FLOAT_ERROR) if has_float else relative
        allowed = max(Fraction(str(tolerance)), Fraction(str(share)) * abs(wanted.value))
        if any(abs(reading - wanted.value) <= allowed for reading in _readings(got, wanted)):
            return Score(1.0)
        return Score(0.0, f"expected {wanted.text}, got {got.text}")

    def score(output: Any, expected: Any) -> Score:
        output = values.answer_in(output)
        try:
            return score_numbers(output, expected)
        except _NotPlain:
            if not symbolic:
                raise
        return formulas.score(output, expected)

    def read_expected(expected: Any) -> None:
        try:
            _expected_number(expected)
        except _NotPlain:
            if not symbolic:
                raise

    return ReadyScorer(
        "numeric",
        score,
        options,
        settings={"tolerance": tolerance, "relative": relative},
        later_settings={"symbolic": symbolic},
        quick=not symbolic,
        read_expected=read_expected,
    )


class _NotPlain(ScorerError):
    """A value that is not a plain number, but may be a formula."""


def _readings(got: Number, wanted: Number) -> list[Fraction]:
    """Beside a bare number, 50% may be 50 or 0.5."""
    if got.is_percentage == wanted.is_percentage:
        return [got.value]
    return [got.value, got.value / 100 if got.is_percentage else got.value * 100]


def _expected_number(expected: Any) -> Number:
    if values.is_missing(expected):
        raise values.missing_expected(expected)
    try:
        number = _number_in(expected, "expected")
    except NotANumber as problem:
        raise _NotPlain(f"expected cannot be read as a number: {problem}. {_REMEDY}") from None
    if number is None:
        raise _NotPlain(f"expected holds no number: {show(expected)}. Mend that case, or use another scorer.")
    return number


def _number_in(value: Any, role: str) -> Number | None:
    if isinstance(value, str) and _ends_in_data(value):
        value = data_in(value)
    found = [number for leaf in _leaves(value) if (number := _leaf_number(leaf, role))]
    if len(found) > 1:
        remedy = "Pick one with on=." if role != "expected" else "To accept any of them, pass any_of=True."
        raise ScorerError(f"{role} holds several numbers: {show(value)}. {remedy}")
    if found and role != "expected":
        _check_is_the_answer(value)
    return found[0] if found else None


def _check_is_the_answer(output: Any) -> None:
    """The one number of a record may stand in its reasoning, beside an answer that has none."""
    fields = {str(name): item for name, item in (values.fields_of(output) or {}).items()}
    answer = answer_field(fields)
    for name, item in fields.items():
        is_prose = isinstance(item, str) and len(item.split()) > 2
        is_aside = name != answer and len(fields) > 1 and (is_prose or "answer" in (answer or "").lower())
        if is_aside and any(_leaf_number(leaf, "The output") for leaf in _leaves(item)):
            raise ScorerError(f"The output's only number is in {name}. Name the part to score with on=.")


def _ends_in_data(text: str) -> bool:
    """Whether its last digits are in an object, where their place says nothing of which is the answer."""
    if text.lstrip().startswith(('{"', "{'", "```json")) and text.rstrip().endswith(("}", "```")):
        return True
    closing = text.rfind("}")
    opening = re.search(r"""\{\s*["']""", text[: max(closing, 0)])
    return bool(
        opening
        and re.search(r"\d", text[opening.end() :])
        and not re.search(r"\d", text[closing:])
        and "\\boxed" not in text
    )


def _leaves(value: Any) -> Iterator[Any]:
    simple = values.simplified(value)
    if not isinstance(simple, str | int | float | Decimal | Fraction | list | Set | dict):
        simple = values.plain(simple)
    if isinstance(simple, dict):
        simple = list(simple.values())
    if isinstance(simple, list | Set):
        for item in simple:
            yield from _leaves(item)
    else:
        yield simple


def _leaf_number(leaf: Any, role: str) -> Number | None:
    if leaf is None or isinstance(leaf, bool):
        return None
    if isinstance(leaf, int | Fraction):
        return Number(Fraction(leaf), show(leaf, 40).strip('"'))
    if isinstance(leaf, float | Decimal):
        exact = Decimal(str(leaf))
        return Number(Fraction(exact), shorten(str(leaf), 40)) if exact.is_finite() else None
    try:
        return last_number(without_reasoning(leaf), alone=role == "expected")
    except NotANumber:
        raise
    except UnreadableAmount as problem:
        raise ScorerError(
            f"{role} cannot be read as a number: {problem}. Have it written in plain digits, as in -1500000, "
            "or convert it with on=."
        ) from None
    except UnreadableNumber as problem:
        raise _NotPlain(f"{role} cannot be read as a number: {problem}. {_REMEDY}") from None
