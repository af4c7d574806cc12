"""Finds a phrase in a text."""

import re


def holds_among_words(text: str, phrase: str) -> bool:
    """Whether the text has the phrase, in any capitals, and not just inside a longer word."""
    return bool(phrase) and bool(re.search(rf"(?<!\w){re.escape(phrase)}(?!\w)", text, re.IGNORECASE))
