"""A text without what differs between two copies of it: spaces, capitals, punctuation and markup."""

import html
import re
import unicodedata

# These may stand inside a word. Any other tag parts the words on its two sides.
INLINE_TAGS = ("a", "b", "i", "u", "em", "strong", "code", "sub", "sup", "mark", "abbr", "kbd", "wbr")
_OTHER_TAGS = (
    *("p", "div", "span", "br", "hr", "h[1-6]", "[oud]l", "li", "d[td]", "table", "t[rdh]", "thead", "tbody"),
    *("pre", "blockquote", "section", "article", "details", "summary", "img", "figure", "figcaption", "font"),
    *("button", "label", "small", "cite", "time", "var", "samp"),
)
_ESCAPE = re.compile(r"\\+(?:u([0-9a-fA-F]{4})|x([0-9a-f]{2})|[nrt])")
_MARKUP = re.compile(
    r"(?P<role>(?:(?::\w+)+:|\{[\w:]+\})(?=`))|(?P<code>(?P<ticks>`+)[^`\n]+(?P=ticks))"
    r"|(?P<link>(?<=\])(?:\((?:[^()\s]|\([^()\s]*\))*(?: \"[^\"\n]*\")?\)|\[[\w -]*\]))"
    rf"|</?(?:(?P<inline>{'|'.join(INLINE_TAGS)})|(?P<gap>{'|'.join(_OTHER_TAGS)}))(?:\s[^<>]{{0,500}})?/?>"
)
# Where a link of reStructuredText leads.
_TARGET = re.compile(r"(?<=\w)\s+<(?:[^<>\s]+>(?=`_)|(?:https?:)?/[^<>\s]+>(?=`))")
_WITHDRAWN = re.compile(r"<!--.*?-->|(?<!~)~~[^~\n]+~~(?!~)", re.DOTALL)
# Combining marks are the vowels of some scripts.
_WORD = r"(?:[^\W\d_]|[\u0300-\u036f\u0900-\u0963\u0981-\u09e3\u0a00-\u0dff\u0e31-\u0e4e])+"
_NUMBER = r"\d+(?:[.,]\d+)*"
_WORD_OR_NUMBER = re.compile(f"{_WORD}|{_NUMBER}")
_SIGN = r"[<>!]=|(?<![\w\"'/])[<>](?= ?\d)|(?<=\w)(?:\++|#)|[≤≥≠%$€£¥✓✔✗✘✅❌]"
_MEANINGFUL = re.compile(rf"{_WORD}|(?:(?<![\w-])[-\u2212])?{_NUMBER}|{_SIGN}")
_BLOCK_QUOTE = re.compile(r"^[ \t>]+", re.MULTILINE)
_BETWEEN_NUMBERS = re.compile(r"(?<=\d) (?=\d)")
_IN_A_WORD = r"[a-zß-ž\d]"


def without_markup(text: str) -> str:
    """What a reader sees of Markdown, reStructuredText or HTML, but for punctuation."""
    return _MARKUP.sub(lambda found: found["code"] or " " * bool(found["gap"]), _TARGET.sub("", text))


def without_withdrawn(text: str) -> str:
    """Without comments, and what is struck out."""
    return _WITHDRAWN.sub(" ", text)


def unescaped(text: str) -> str:
    """JSON or a repr inside a text spells a line break or an accent with a backslash."""

    def character(found: re.Match[str]) -> str:
        return chr(int(code, 16)) if (code := found[1] or found[2]) else "\n"

    return _ESCAPE.sub(character, text)


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", html.unescape(_BLOCK_QUOTE.sub("", text))).casefold()


def words(text: str) -> list[str]:
    return _WORD_OR_NUMBER.findall(folded(text))


def letters(text: str) -> str:
    """The words run together, so that a hyphen or a lost space changes nothing. Numbers stay apart."""
    return _BETWEEN_NUMBERS.sub("|", " ".join(words(text))).replace(" ", "")


def with_signs(folded_text: str) -> str:
    """The words, and the signs that change their meaning, with a space between each two."""
    return " ".join(_MEANINGFUL.findall(folded_text)).replace("\u2212", "-")


def run_together(text: str) -> str:
    return text.replace(" ", "").replace("\n", "")


def holds(text: str, quote: str) -> bool:
    """For two results of `with_signs`. A line break in the text may be anywhere, even inside a number.

    Other spaces may differ, but for those between numbers, and the quote must end where a word does.
    """
    characters = run_together(quote)
    if not characters or characters not in run_together(text):
        return False
    pattern = ""
    for before, gap, after in re.findall(r"(?=(\S)(\s?)(\S))", quote):
        between = (r"\s" if gap else r"\n?") if before.isdigit() and after.isdigit() else r"\s?"
        pattern += re.escape(before) + between
    starts, ends = (bool(re.match(_IN_A_WORD, end)) for end in (characters[0], characters[-1]))
    pattern = rf"(?<!{_IN_A_WORD})(?<!-)(?<!\d[.,])" * starts + pattern + re.escape(characters[-1])
    return bool(re.search(pattern + rf"(?!{_IN_A_WORD}|[.,]\d| [+#])" * ends, text))
