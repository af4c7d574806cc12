"""Finds a phrase in a text."""

import re

# Thai, Lao, Burmese, Khmer, Japanese, Chinese and Korean put no space where a word ends.
_UNSPACED = r"\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af"
_IN_A_WORD = rf"[^\W_{_UNSPACED}]"
# Neither the end of a longer number, nor a negative one. A hyphen after a word or number is no sign.
_BEFORE_A_NUMBER = rf"(?<!{_IN_A_WORD})(?<!\d[.,])(?<!(?<!{_IN_A_WORD})[-\u2212])"
# A unit may follow, and so may a fraction of zeros.
_AFTER_A_NUMBER = r"(?!\d|,\d|\.\d*[1-9])"
# A model may break the line there, or stress one of the words.
_BETWEEN_WORDS = r"[*_`]*\s+[*_`]*"


def holds_among_words(text: str, phrase: str, *, ignore_case: bool = True) -> bool:
    """Whether the text has the phrase, and not just inside a longer word or number."""
    if not phrase:
        return False
    before = _edge(phrase[0], _BEFORE_A_NUMBER, f"(?<!{_IN_A_WORD})(?<!{_IN_A_WORD}_)")
    after = _edge(phrase[-1], _AFTER_A_NUMBER, f"(?!_?{_IN_A_WORD})")
    words = _BETWEEN_WORDS.join(map(re.escape, re.split(" +", phrase)))
    return bool(re.search(before + words + after, text, re.IGNORECASE if ignore_case else 0))


def _edge(character: str, of_number: str, of_word: str) -> str:
    if character.isdecimal():
        return of_number
    return of_word if re.match(_IN_A_WORD, character) else ""
