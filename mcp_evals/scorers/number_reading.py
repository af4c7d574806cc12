"""Finds the last number in a text, and reads all of it or none.

The digits that come last may be only part of a value, as in 6√3 or 3:45. What stands on either side of them
decides whether they are a number by themselves.
"""

import re
import unicodedata
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from mcp_evals.scorers.number_notation import last_box, plain_notation
from mcp_evals.scorers.number_words import MINUS, MONEY_SCALES, SCALES, unread_word
from mcp_evals.support.text import shorten


class Number(NamedTuple):
    """Exact, so that 0.1 equals 0.10 and large integers keep their digits."""

    value: Fraction
    text: str
    is_percentage: bool = False


class UnreadableNumber(Exception):
    """The text ends in a value that is not a plain number. The message quotes it and says why."""


class UnreadableAmount(UnreadableNumber):
    """It may have a sign or a scale, which a reader of formulas would drop too."""


class NotANumber(UnreadableNumber):
    """It is a formula with an unknown, such as 2x + 1, and so equals no number."""


def _any_of(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns))


_SEARCHED_CHARACTERS = 200
_MOST_CHARACTERS = 20_000
_CODES = (
    "USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|CAD|AUD|NZD|BRL|MXN|RUB"
    "|PLN|CZK|SEK|NOK|DKK|KRW|HKD|SGD|ZAR|IDR|AED|TRY|ILS|THB|UAH|Rp|RM"
)
# `plain_notation` has made $ of every currency's sign.
_CURRENCY = rf"(?:(?:(?<![A-Za-z])[A-Z]{{1,3}})?\$|\b(?:{_CODES}|Rs\.?))"
# A run of digits with any marks that may group them, and an exponent. `_GROUPINGS` says if they do.
_DIGITS = (
    r"(?:\d{1,3}(?: \d{3})+(?![\d/])(?:[.,]\d+)?|\d+(?:[.,]\d+|['_]\d{3}(?!\d))*|(?<![\w.])\.\d+)"
    r"(?:[eE][-+]?\d{1,3}(?!\w))?"
)
_BARE_NUMBER = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]{1,9})?")
_NUMBER = re.compile(
    # A hyphen after a word or a digit is a dash or a subtraction, and one before a space is mostly a bullet.
    r"(?P<sign>(?<![\w)}%])[-–]|(?:(?<==)|(?<== )|^(?=- [\d/.]+$))- "
    rf"|(?<![A-Za-z正])(?<!or )(?<!plus.)(?<!плюс.)(?P<sign_word>(?iu:{MINUS})) ?)?"
    rf"(?P<currency>{_CURRENCY} ?)?(?P<inner_sign>(?(currency)[-–]|(?!)))?"
    rf"(?:(?P<whole>\d+)(?: +| and )(?=\d+/\d))?(?P<digits>{_DIGITS})"
    rf"(?: ?/ ?(?P<below>-?{_DIGITS})"
    r"|\^(?P<power>-?\d{1,3}(?!\d|\.\d)|\{-?\d{1,3}\}|\(-?\d{1,3}\)))?"
    # $5m is five million, and 5m is five metres.
    rf"(?P<scales>(?:[ -]?(?iu:{'|'.join(SCALES)})s?(?u:\b)|k\b)+"
    rf"| ?(?i:{'|'.join(MONEY_SCALES)})(?![\w&]|-\w)(?(currency)|(?= ?(?:{_CURRENCY}|dollars|euros))))?"
    r"(?P<percent> ?%| per ?cent\b)?",
    re.ASCII,
)
# The ways to group digits, each with its decimal point.
_GROUPINGS = [
    (re.compile(pattern), point)
    for pattern, point in (
        (r"\d*\.?\d+", "."),
        (r"[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?|[1-9]\d?(?:,\d\d)+,\d{3}(?:\.\d+)?", "."),
        (r"\d{1,3}(?:[ '_]\d{3})+(?:\.\d+)?", "."),
        (r"\d+,\d+|[1-9]\d{0,2}(?:[. ']\d{3})+(?:,\d+)?", ","),
    )
]
# What joins two numbers into one calculation.
_OPERATOR_BETWEEN = re.compile(r" ?(?P<mark>[+*×÷·]) ?| (?P<word>[-–x]|plus|times) |(?P<tight>x)")
# A single letter, but for the words "a" and "I" and the number e.
_VARIABLE = r"(?<![A-Za-z\\'])[b-df-zB-HJ-Z]"
_FUNCTIONS = r"sqrt|root(?: of)?|log(?:_?\d+)?|ln|exp|sin|cos|tan"
# As in x + 5, and in 5 + x.
_UNKNOWN_BEFORE = re.compile(rf"{_VARIABLE}(?: [-+*×/] |[+*×/^]|\^\{{)$|(?<![A-Za-z\\])[xyzn]-$")
_UNKNOWN_AFTER = re.compile(r"[a-z]? [-+*×/] [b-df-z]\b|[+*×][A-Za-z](?<!e)(?!i\b|qrt)|-[xyzn]\b")
# The next two are tried on the text that ends where the number starts, and that starts where it ends.
_OPENING = r"(?: *[({\[])* *$"
_FORMULA_BEFORE = _any_of(
    rf"(?:[√∛π±^÷×≤≥≠]|\w_|\\[A-Za-z]+|\b(?:{_FUNCTIONS})){_OPENING}",  # √3, \log(2)
    rf"(?:[\w)}}] ?[+/]|[\d)}}π] ?[-–]|\\[A-Za-z]+ ?-|[\w)] \*|[\d)]\*){_OPENING}",  # \pi - 1, (a)/2
    r"(?:\w [<>]|(?<![\w</])[a-z][<>])=? ?$",  # x > 5
    r"\d:$",  # 3:45
    r"[}\]]\{$|[\d)]\($|[)}]$",  # \frac{x}{2}, 2(3)
    r"[\d%](?: of| out of| over| divided by| in every| or) $",
    r"\d ?(?:ft|feet|hours?|h|min(?:ute)?s?|lbs?|pounds|dollars),?(?: and)? $|\d['°]$",  # 5 ft 3 in
    r"^(?:[<>]=? ?|\|)$",  # <5, |-5|
)
_FORMULA_AFTER = _any_of(
    r" ?(?:[√∛π±^÷×]|\\[A-Za-z]|pi\b|sqrt)",  # 2\pi, 2^x
    r"_[\d{]|\.\\|[\u0300-\u036f]",  # another base, or a repeating decimal
    r"\(|[)}] ?[\^/*×]|\} ?\{|\) ?[-+] ?[\d(\\]",  # 2(x), \frac{1}{x}
    r" ?[-+*/] ?(?:[\\√π]|(?:e|i|pi)(?![\w.-]\w|\w)|sqrt)|[+*/]\(| [+*/] \(|/[xyzn]\b",  # 1 + \pi
    r"(?:[abijnrtxyzKMB]|xy|ab)\b| [ixyz]\s*\$?\.?$",  # 2i, 5x, and 5M, which may be millions
    r" (?:and an? (?:half|third|quarter)|halves|thirds|quarters of|fifths?|tenths?|squared|cubed)\b",
    r" ?(?:hundredths?|thousandths?)\b",
)
_IN_A_TUPLE = re.compile(r"[(\[{][^()\[\]{}A-Za-z]*[\d}][,;] ?$")
_LIST_OF_NUMBERS = re.compile(
    r"[\s$]*+-?[\d./]++(?:(?:[,;] |,(?=-)|,? (?:and|or|to) |[-–])-?[\d./]++)++[\s$.]*"
)
# The signs and dashes that may touch a number without changing it.
_HARMLESS_MARKS = "=≈≃≅~∼+<>|→⇒⟹∴-–—"
_UNREAD_DASH = _any_of(
    r"(?<![A-Za-z\d)}%-])[-–](?:[^\w\s>:|,.-]{1,4}|[^\W\d]{1,3}[$.]? ?)$",  # -(5), -kr 5
    rf"(?:\bis |\bwas |\bequals |: |[^ -~\n]|\$|{_CODES})[-–] $",  # is - 5
    r"(?:^|[=:] ?)[—―]$",
)
_CLOSING_BRACKET = re.compile(
    rf"(?P<inner> ?(?:{_CURRENCY}|[^\W\d]{{2,3}}\.?)[A-Z]*)? ?\)(?P<outer> ?{_CURRENCY})?"
)
_NUMBER_IN_WORDS = _any_of(
    r"(?i:\b(?:zero|two|three|four|five|six|seven|eight|nine|ten|eleven|twelve|hundred))\W*$",
    r"(?i:\b(?:twen|thir|four|for|fif|six|seven|eigh|nine)(?:teen|ty|ty-one))\W*$",
    r"(?i:^one|(?<=is )one)\W*$",
    r"\\pi\b|π",
)


def last_number(text: str, *, alone: bool = False) -> Number | None:
    """The number in the last \\boxed{}, or else the last in the text. None if there is none.

    With `alone`, a text that is just a list or range of numbers is refused.
    """
    if _BARE_NUMBER.fullmatch(text):
        return Number(Fraction(text), text)
    boxed = last_box(text)
    text = plain_notation(text if boxed is None else boxed.content).strip()
    if boxed is not None:
        before, after = plain_notation(boxed.before[-60:]), plain_notation(boxed.after[:60])
        if re.search(r"(?<![-A-Za-z\d])[-–]\$?$", before) or unread_word(before, after.lstrip(" ")):
            raise UnreadableAmount(f"the box around {shorten(text, 40)} leaves out a sign or a scale")
    if (alone or boxed is not None) and _LIST_OF_NUMBERS.fullmatch(text):
        raise UnreadableNumber(f"{shorten(text, 40)} is several numbers")
    # Only the end of a long text is searched.
    end = max(map(text.rfind, "0123456789")) + 1
    start = max(text.rfind(" ", 0, max(end - _SEARCHED_CHARACTERS, 0)) + 1, end - _MOST_CHARACTERS)
    found = [match for match in _NUMBER.finditer(text, start, end + 60) if not _is_part_of_a_name(match)]
    if found and found[-1].start() == end - _MOST_CHARACTERS:
        raise UnreadableNumber(f"it has over {_MOST_CHARACTERS:,} digits")
    while len(found) > 1 and _is_footnote(found[-1]):
        found.pop()
    if boxed is not None and len(found) > 1 and re.search(r"[,;]", text[found[-2].end() : found[-1].start()]):
        raise UnreadableNumber(f"{shorten(text, 40)} is several numbers")
    if found:
        return _read_whole(text, found, is_formula=boxed is not None or (alone and " " not in text))
    if word := _NUMBER_IN_WORDS.search(text[-200:]):
        raise UnreadableNumber(f"{word[0].strip()} is not written in digits")
    return None


def _is_part_of_a_name(match: re.Match[str]) -> bool:
    """As in CO2. USD5 and 3x4 hold numbers."""
    before = match.string[max(match.start() - 12, 0) : match.start()]
    if not before[-1:].isalpha() or not match[0][0].isdigit():
        return False
    word = re.search(r"[\\\d]?[A-Za-z]+$", before)
    return word is not None and word[0].isalpha() and not re.fullmatch(rf"R|{_FUNCTIONS}", word[0])


def _is_footnote(match: re.Match[str]) -> bool:
    before, after = match.string[: match.start()], match.string[match.end() : match.end() + 1]
    return bool(after.startswith("]") and match[0].isdigit() and re.search(r"[\w.\]] ?\[$", before[-3:]))


def _read_whole(text: str, found: list[re.Match[str]], *, is_formula: bool) -> Number:
    terms = [found[-1]]
    operators: list[str] = []
    for earlier in reversed(found[:-1]):
        between = _OPERATOR_BETWEEN.fullmatch(text, earlier.end(), terms[0].start())
        if between is None:
            break
        terms.insert(0, earlier)
        operators.insert(0, between[between.lastgroup or 0])
    start, end = terms[0].start(), terms[-1].end()
    before, after = text[max(start - 30, 0) : start], text[end : end + 30]
    is_range = re.search(r"(?<![-–\d.,/])\d[\d.,]*[-–]$", before) and re.fullmatch(
        r"[\d.,]+%?", text[start:end]
    )
    shown = shorten(
        "".join(re.findall(r"\S*$", before)[:1]) + text[start:end] + re.split(r"\s", after)[0], 40
    )
    if _UNKNOWN_BEFORE.search(before) or _UNKNOWN_AFTER.match(after):
        raise NotANumber(f"{shown} is part of a formula with an unknown")
    if (
        (_FORMULA_BEFORE.search(before) and not is_range)
        or _FORMULA_AFTER.match(after)
        or (is_formula and re.match(r"!|e\b", after))
        or (before, after) == ("", "!")
        or operators in (["-"], ["–"], ["x"])
    ):
        raise UnreadableNumber(f"{shown} is more than a plain number")
    is_enclosed = before.endswith(("(", "[", "{")) and after.startswith((")", "]", "}"))
    if _IN_A_TUPLE.search(before) or (is_enclosed and re.fullmatch(r"-?\d+,\d+", text[start:end])):
        raise UnreadableNumber(f"{shown} may be one of several numbers")
    if problem := _unread_part(before, after, terms[0]):
        raise UnreadableAmount(f"{shown} {problem}")
    value = _calculated([_value_of(term) for term in terms], operators)
    return Number(value, shorten(text[start:end], 40), bool(terms[-1]["percent"]))


def _unread_part(before: str, after: str, number: re.Match[str]) -> str | None:
    """What the marks and words around a number may do to it, or None if they are known to leave it be."""
    for mark in before[-1:] + after[:1]:
        if (
            unicodedata.category(mark) in ("Sm", "Pd", "No", "Nl") and mark not in _HARMLESS_MARKS
        ) or mark in "‰‱":
            return "is more than a plain number"
    # Accountants put a loss in brackets.
    if (closed := _CLOSING_BRACKET.match(after)) and re.search(r"\( ?$", before):
        is_money = number["currency"] or closed["outer"] or re.search(_CURRENCY, closed["inner"] or "")
        if is_money or re.search(r"(?:^|\$ ?|\bis |\bwas |: )\( ?$", before):
            return "may be a negative amount"
    if _UNREAD_DASH.search(before) or (before in ("- ", "– ") and not after):
        return "may be a negative amount"
    if number["sign_word"] and re.search(r"\d ?$", before):
        return "is more than a plain number"
    return unread_word(before, after, is_money=bool(number["currency"]))


def _calculated(numbers: list[Fraction], operators: list[str]) -> Fraction:
    summands = [numbers[0]]
    for operator, number in zip(operators, numbers[1:], strict=True):
        if operator in ("+", "plus", "-", "–"):
            summands.append(number if operator in ("+", "plus") else -number)
        else:
            summands[-1] = _divided(summands[-1], number) if operator == "÷" else summands[-1] * number
    return sum(summands, Fraction())


def _divided(above: Fraction, below: Fraction) -> Fraction:
    if not below:
        raise UnreadableNumber("it divides by zero")
    return above / below


def _value_of(match: re.Match[str]) -> Fraction:
    before = match.string[max(match.start() - 12, 0) : match.start()]
    digits = match["digits"]
    if re.search(r"\d, $", before) and re.fullmatch(r"\d+,\d\d?", digits):
        # The end of a list with a space left out, as in 1, 2,3.
        digits = digits.partition(",")[2]
    if match["sign"] and match["inner_sign"]:
        raise UnreadableAmount(f"{match[0]} has two signs")
    value = _decimal(digits)
    if below := match["below"]:
        value = _divided(value, -_decimal(below[1:]) if below.startswith("-") else _decimal(below))
    if match["power"]:
        power = int(match["power"].strip("{}()"))
        value = value**power if power >= 0 else _divided(Fraction(1), value**-power)
    if match["whole"]:
        if not 0 < value < 1:
            raise UnreadableNumber(f"{match[0]} is not a whole number with a proper fraction")
        value += _decimal(match["whole"])
    for word in (match["scales"] or "").lower().replace("-", " ").split():
        value *= SCALES.get(word.removesuffix("s")) or MONEY_SCALES.get(word) or _unknown_scale(match[0])
    return -value if match["sign"] or match["inner_sign"] else value


def _unknown_scale(text: str) -> int:
    raise UnreadableNumber(f"{text} is more than a plain number")


def _decimal(text: str) -> Fraction:
    """A comma before exactly three digits groups thousands. Any other single comma is a decimal point."""
    digits, _, power = text.lower().partition("e")
    for grouping, point in _GROUPINGS:
        if grouping.fullmatch(digits):
            bare = re.sub(rf"[^\d{point}]", "", digits).replace(point, ".")
            return Fraction(Decimal(f"{bare}e{power or 0}"))
    raise UnreadableNumber(f"the points and commas in {shorten(text, 40)} do not make one number")
