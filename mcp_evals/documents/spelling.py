"""A text without what differs between two copies of it: spaces, capitals, punctuation and markup."""

import html
import re
import unicodedata

_ESCAPE = re.compile(r"\\+(?:u([0-9a-fA-F]{4})|x([0-9a-f]{2})|[nrt])")
_MARKUP = re.compile(
    # A link's target, a tag, a comment, and the role of reStructuredText.
    r"(?<=\])(?:\((?:[^()\s]|\([^()\s]*\))*(?: \"[^\"\n]*\")?\)|\[[\w -]*\])"
    r"|</?[A-Za-z][\w:-]*(?:\s[^<>]{0,500})?/?>|<!--.{0,2000}?-->|(?::\w+)+:(?=`)",
    re.DOTALL,
)
_BLOCK_QUOTE = re.compile(r"^[ \t>]+", re.MULTILINE)
# Combining marks are the vowels of some scripts.
_WORD = r"(?:[^\W\d_]|[\u0300-\u036f\u0900-\u0963\u0981-\u09e3\u0a00-\u0dff\u0e31-\u0e4e])+"
_NUMBER = r"\d+(?:[.,]\d+)*"
_WORD_OR_NUMBER = re.compile(f"{_WORD}|{_NUMBER}")
_MEANINGFUL = re.compile(rf"{_WORD}|(?:(?<![\w-])[-\u2212])?{_NUMBER}|[<>=≤≥≠+%$€£¥✓✔✗✘✅❌]")
_BETWEEN_NUMBERS = re.compile(r"(?<=\d) (?=\d)")


def without_markup(text: str) -> str:
    """What a reader sees of Markdown or HTML, but for punctuation."""
    return _MARKUP.sub("", text)


def unescaped(text: str) -> str:
    """JSON or a repr inside a text spells a line break or an accent with a backslash."""

    def character(found: re.Match[str]) -> str:
        return chr(int(code, 16)) if (code := found[1] or found[2]) else "\n"

    return _ESCAPE.sub(character, text)


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", html.unescape(text)).casefold()


def words(text: str) -> list[str]:
    return _WORD_OR_NUMBER.findall(_folded(text))


def letters(text: str) -> str:
    """The words run together, so that a hyphen or a lost space changes nothing. Numbers stay apart."""
    return _BETWEEN_NUMBERS.sub("|", " ".join(words(text))).replace(" ", "")


def with_signs(text: str) -> str:
    """The words, and the signs that change their meaning, with a space between each two."""
    return " ".join(_MEANINGFUL.findall(_folded(_BLOCK_QUOTE.sub("", text)))).replace("\u2212", "-")


def holds(text: str, quote: str) -> bool:
    """For two results of `with_signs`. Inner spaces may differ, but the quote must end where a word does."""
    characters = quote.replace(" ", "")
    if not characters or characters not in text.replace(" ", ""):
        return False
    edge = r"[a-z\d]"
    gaps = " ?".join(map(re.escape, characters))
    before, after = (bool(re.match(edge, end)) for end in (characters[0], characters[-1]))
    return bool(re.search(rf"(?<!{edge})(?<!-)" * before + gaps + rf"(?!{edge}|[.,]\d)" * after, text))
