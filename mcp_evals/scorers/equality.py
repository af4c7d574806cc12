"""Whether two values mean the same, whatever their types and however they print."""

import io
import math
import re
import sys
import unicodedata
from collections.abc import Callable, Set
from datetime import date, datetime, time
from decimal import Decimal
from fractions import Fraction
from pathlib import PurePath
from typing import Any

from mcp_evals.scorers import values
from mcp_evals.scorers.cells import TRUTH_VALUES, parsed_cell
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.media import is_pil_image
from mcp_evals.support.text import show

Tidy = Callable[[str], str]
_NUMBERS = (int, float, Decimal, Fraction)
_SCALARS = (str, bool, *_NUMBERS, type(None))
# As a spreadsheet shows a number: with a currency, a percent sign or grouped digits.
_FORMATTED_NUMBER = re.compile(r"(?=.*[$€£¥₹%,])[-+]?[$€£¥₹]? ?-?\d[\d.,' ]*[$€£¥₹%]?")
_TYPESET = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000…ﬀ-ﬆ\uff01-\uffee]+")
_PLAIN_MARKS = str.maketrans(
    dict.fromkeys("‘’‚‛ʼ′", "'")
    | dict.fromkeys("“”„‟″«»", '"')
    | dict.fromkeys("‐‑‒–—−", "-")
    | dict.fromkeys("\u00ad\u200b\u200e\u200f\u2060\ufeff", "")
)


def composed(text: str) -> str:
    """One spelling for text that Unicode can spell in several ways, such as an accented letter."""
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def untypeset(text: str) -> str:
    """Also one form for spaces, quotes, dashes, ligatures and full-width letters. x² stays unlike x2."""
    if text.isascii():
        return text
    return composed(
        _TYPESET.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text).translate(_PLAIN_MARKS)
    )


def same(first: Any, second: Any, tidy: Tidy = composed) -> bool:
    """Equality by meaning: Decimal("3.50") is 3.5 and a model is its fields, but True is not 1.

    `tidy` is applied to all text in them. A value that cannot be compared is an error.
    """
    try:
        return _same(first, second, tidy)
    except RecursionError:
        raise ScorerError("It cannot compare values that hold themselves or are nested so deeply.") from None


def same_as_cell(output: Any, expected: Any, tidy: Tidy = composed) -> bool:
    """Also true when `expected` is text that spells the output, since a CSV file holds nothing else."""
    if same(output, expected, tidy):
        return True
    if not isinstance(expected, str) or isinstance(simple := values.simplified(output), str):
        return False
    if isinstance(simple, bool):
        return TRUTH_VALUES.get(tidy(expected).lower()) is simple
    if isinstance(simple, _SCALARS) and expected == str(simple):
        return True
    if isinstance(simple, _NUMBERS) and _FORMATTED_NUMBER.fullmatch(expected):
        return _is_formatted(simple, expected)
    spelled = parsed_cell(expected)
    return spelled is not expected and same(output, spelled, tidy)


def _is_formatted(number: Any, cell: str) -> bool:
    from mcp_evals.scorers.number_reading import UnreadableNumber, last_number

    try:
        spelled = last_number(cell, alone=True)
    except UnreadableNumber as problem:
        raise ScorerError(f"expected cannot be read as a number: {problem}. Write it as 1200.5.") from None
    if spelled is None:
        return False
    return _same_number(number, spelled.value) or (
        spelled.is_percentage and _same_number(number, spelled.value / 100)
    )


def _same(given_first: Any, given_second: Any, tidy: Tidy) -> bool:
    first, second = values.simplified(given_first), values.simplified(given_second)
    if type(first) is str and type(second) is str:
        return first == second or tidy(first) == tidy(second)
    if values.is_missing(first) or values.is_missing(second):
        return values.is_missing(first) and values.is_missing(second)
    if isinstance(first, _NUMBERS) and isinstance(second, _NUMBERS):
        return _same_number(first, second)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(
            _same(a, b, tidy) for a, b in zip(first, second, strict=True)
        )
    if isinstance(first, Set | list) and isinstance(second, Set | list):
        return _same_in_any_order(list(first), list(second), tidy)
    if isinstance(first, dict) or isinstance(second, dict):
        fields = values.fields_of(given_first), values.fields_of(given_second)
        if fields[0] is not None and fields[1] is not None:
            return _same_fields(fields[0], fields[1], tidy)
    if isinstance(first, date) and isinstance(second, date):
        return _as_datetime(first) == _as_datetime(second)
    return _same_objects(first, second, tidy)


def _same_number(first: Any, second: Any) -> bool:
    if isinstance(first, bool) != isinstance(second, bool):
        return False
    if type(first) is type(second):
        return bool(first == second)
    if isinstance(second, float):
        first, second = second, first
    if isinstance(first, float) and math.isfinite(first):
        if isinstance(second, Fraction):
            return first == float(second)
        # A float stands for the shortest decimal that prints it.
        return bool(first == second or Decimal(repr(first)) == second)
    return bool(first == second)


def _as_datetime(day: date) -> datetime:
    """A spreadsheet holds a day as its midnight."""
    return day if isinstance(day, datetime) else datetime.combine(day, time())


def _same_in_any_order(first: list[Any], second: list[Any], tidy: Tidy) -> bool:
    if len(first) != len(second):
        return False
    if all(type(item) is str for item in (*first, *second)):
        return sorted(map(tidy, first)) == sorted(map(tidy, second))
    for item in first:
        place = next((place for place, other in enumerate(second) if _same(item, other, tidy)), None)
        if place is None:
            return False
        del second[place]
    return True


def _same_fields(first: dict[Any, Any], second: dict[Any, Any], tidy: Tidy) -> bool:
    if len(first) != len(second):
        return False
    if first.keys() != second.keys():
        # JSON spells the key 1 as "1".
        count = len(first)
        first = {values.key_text(key): item for key, item in first.items()}
        second = {values.key_text(key): item for key, item in second.items()}
        if first.keys() != second.keys() or len(first) != count:
            return False
    return all(_same(item, second[key], tidy) for key, item in first.items())


def _same_objects(first: Any, second: Any, tidy: Tidy) -> bool:
    """For values of different kinds, and for objects that are not plain data."""
    if first is second:
        return True
    if _is_media(first) or _is_media(second):
        return _same_media(first, second)
    for value, other in ((first, second), (second, first)):
        if isinstance(other, str) and (text := _own_text(value)) is not None:
            return tidy(text) == tidy(other) or _is_spelled(value, other)
    if type(first) is type(second) and not values.defines(first, "__eq__"):
        attributes = values.attributes_of(first), values.attributes_of(second)
        if attributes[0] or attributes[1]:
            return _same_fields(*attributes, tidy)
    for value in (first, second):
        if not values.defines(value, "__eq__") and values.fields_of(value) is None:
            raise values.not_understood(value)
    return bool(first == second)


def _own_text(value: Any) -> str | None:
    return None if isinstance(value, int | float | list | dict | Set) else values.own_text(value)


def _is_spelled(value: Any, text: str) -> bool:
    """Whether the text is another way to write a value that JSON can only hold as text."""
    try:
        if isinstance(value, date):
            return _as_datetime(value) == datetime.fromisoformat(text)
        if isinstance(value, time):
            return value == time.fromisoformat(text)
        if isinstance(value, Decimal | Fraction):
            return bool(value == (Fraction(text) if "/" in text else Decimal(text)))
        return type(value).__name__ == "UUID" and bool(value == type(value)(text))
    except (ValueError, ArithmeticError):
        if isinstance(value, date | time) and re.search(r"\d", text):
            raise ScorerError(
                f"It cannot tell whether {show(text)} is {value.isoformat()}. Write it in that form."
            ) from None
        return False


def _is_media(value: Any) -> bool:
    return is_pil_image(value) or values.is_file(value)


def _same_media(first: Any, second: Any) -> bool:
    if is_pil_image(first) or is_pil_image(second):
        first, second = _as_image(first), _as_image(second)
        if first.mode != second.mode or first.mode in ("P", "PA"):
            first, second = first.convert("RGBA"), second.convert("RGBA")
        return bool(first.size == second.size and first.tobytes() == second.tobytes())
    if values.is_file(first) and values.is_file(second):
        return bool(first.sha256 == second.sha256)
    return _content(first) == _content(second)


def _content(value: Any) -> bytes:
    if isinstance(value, PurePath):
        with open(value, "rb") as file:
            return file.read()
    if not isinstance(value, bytes):
        raise ScorerError(f"It cannot compare a file or an image with {show(value)}. Pick a part with on=.")
    return value


def _as_image(value: Any) -> Any:
    return value if is_pil_image(value) else sys.modules["PIL.Image"].open(io.BytesIO(_content(value)))
