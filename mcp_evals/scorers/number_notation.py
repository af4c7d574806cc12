"""Rewrites the many notations of numbers, from Unicode and LaTeX, into one plain form."""

import html
import re
import unicodedata
from typing import NamedTuple

_SUPERSCRIPT = re.compile("[⁻⁺]?[⁰¹²³⁴-⁹]+")
_VULGAR_FRACTION = re.compile("(?:(?<=\\d) )?[¼-¾⅐-⅞]")
_MARKS = str.maketrans(
    {"⁄": "/", "∕": "/", "’": "'", "٫": ".", "٬": ",", "٪": "%", "⋅": "×", "∗": "*"}
    | dict.fromkeys("−‐‒˗⁃➖", "-")
)
# Markdown's and HTML's emphasis. A mark after a digit or a letter is a product or a subscript.
_EMPHASIS = re.compile(
    r"(?<![A-Za-z\d)}*_])(\*{1,3}|_{1,3}|`)(?![\s*_])([^\n*_`]{1,200})(?<!\s)\1(?![\d(*_])"
)
# A terminal's colours, and the marks by which a model cites a source.
_NO_PART_OF_THE_TEXT = re.compile(r"\x1b\[[\d;]*m|\[\^\d+\]|【[^】]{0,80}†[^】]{0,80}】")
_INLINE_TAG = re.compile(r"</?(?:b|i|u|em|strong|code|mark|span)>")
# The prompt's own words, repeated: "put the answer in \boxed{}".
_EMPTY_BOX = re.compile(
    r"\\boxed\{(?:[\s.…?_~]|\\[,;: ]|\\q?quad|\\l?dots|\\text\{\s*\}|<?(?i:answer)>?)*+\}"
)
_PART = r"(?:\{\s*(-?\d+(?:\.\d+)?)\s*\}|(\d))"
_FRACTION = re.compile(rf"(?:(?<=\d) *)?\\[dtc]?frac *{_PART} *{_PART}")
_LENGTHS = "[kcmd]?m|in|ft|yd|mi|s|units?|inch(?:es)?|feet|met(?:er|re)s?"
_LATEX = [
    (re.compile(pattern), plain)
    for pattern, plain in (
        (r"(?<=\d)(?:\{,\}|\\,|,\\! ?)(?=\d{3}(?!\d))", ","),
        (r"(?<=\d)\{,\}(?=\d)", ","),
        (r"\\(?:left|right|displaystyle|!)", ""),
        (r"\\[,;: ]|\\q?quad|\\\[|\\\]|\\\(|\\\)", " "),
        (r"\\([-$%])", r"\1"),
        (r"\^\{?\\circ\}?", "°"),
        (r"\\(?:times|cdot)(?![a-z])", "×"),
        (r"\\div(?![a-z])", "÷"),
        (r"\\approx", "≈"),
        (r"\\(?:text|math)[a-z]*\{\s*([-\d.,]+)\s*\}", r"\1"),
        (r"\\(?:text[a-z]*|mbox|mathrm)\{\s*([^{}]*)\}(?:\^\{?-?\d\}?)?", r" \1"),
    )
]
_POWER_OF_A_UNIT = re.compile(rf"((?<![A-Za-z\\])(?:{_LENGTHS}))\^\{{?-?\d\}}?")
_POWER_OF_TEN = re.compile(r"(?<=\d) *[x×*·] *10\^[{(]?([-+]?\d{1,3})(?![\d.]\d|\d)[})]?")


def plain_notation(text: str) -> str:
    """The text with ASCII digits and signs, fractions as 2 1/3, and powers as 2^3 or 2e3."""
    text = _NO_PART_OF_THE_TEXT.sub("", text)
    text = re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), text)
    if not text.isascii():
        text = _SUPERSCRIPT.sub(lambda found: "^" + unicodedata.normalize("NFKC", found[0]), text)
        text = _VULGAR_FRACTION.sub(lambda found: " " + found[0].strip(), text)
        # In Chinese and Japanese this comma parts clauses, and never digits.
        text = unicodedata.normalize("NFKC", text.replace("，", ", ")).translate(_MARKS)
        text = re.sub(r"[^\x00-\x7f]", _plain_character, text)
    text = _EMPHASIS.sub(r"\2", _INLINE_TAG.sub("", _EMPTY_BOX.sub(" ", text)))
    if "\\" in text or "{,}" in text:
        for pattern, plain in _LATEX:
            text = pattern.sub(plain, text)
        text = _FRACTION.sub(_plain_fraction, text)
    text = re.sub(r"[ \t]{2,}|\t", " ", text)
    text = re.sub(r"(?<=\d)\*\*(?=-?\d)", "^", text)
    if "^" in text:
        text = _POWER_OF_TEN.sub(r"e\1", _POWER_OF_A_UNIT.sub(r"\1", text))
    return text


def _plain_character(found: re.Match[str]) -> str:
    """Any digit as its ASCII one, any currency as $, and nothing for an invisible mark."""
    kind = unicodedata.category(found[0])
    return str(unicodedata.decimal(found[0])) if kind == "Nd" else {"Sc": "$", "Cf": ""}.get(kind, found[0])


def _plain_fraction(found: re.Match[str]) -> str:
    above, below = found[1] or found[2], found[3] or found[4]
    before, after = (
        found.string[found.start() - 1 : found.start()],
        found.string[found.end() : found.end() + 1],
    )
    # Without its braces, it would bind to its neighbours in another way.
    if before.endswith(("^", "/", "÷")) or after[:1].isdigit() or after.startswith("^"):
        return found[0]
    if before[-1:].isdigit():
        is_mixed = above.isdigit() and below.isdigit() and int(above) < int(below)
        return f" {above}/{below}" if is_mixed else found[0]
    if before.endswith("-") and above.startswith("-"):
        return found[0]
    return f"{above}/{below}"


class Box(NamedTuple):
    """A \\boxed{}, which is how a worked solution marks its answer, and the text on either side."""

    before: str
    content: str
    after: str


def last_box(text: str) -> Box | None:
    """The last one that holds something."""
    text = _EMPTY_BOX.sub(" ", text)
    start = text.rfind("\\boxed{")
    if start < 0:
        return None
    start += len("\\boxed{")
    depth = 1
    for brace in re.finditer(r"(?<!\\)[{}]", text[start:]):
        depth += 1 if brace[0] == "{" else -1
        if not depth:
            before = text[:start].removesuffix("\\boxed{")
            return Box(before, text[start : start + brace.start()], text[start + brace.end() :])
    return None
