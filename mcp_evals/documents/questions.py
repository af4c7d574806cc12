"""What makes a case that was written from a document a poor test."""

from collections.abc import Iterator
from difflib import SequenceMatcher
from typing import NamedTuple

from mcp_evals.core.case import Case
from mcp_evals.documents.quotes import quotes_in
from mcp_evals.documents.spelling import folded, letters, words
from mcp_evals.support.phrases import holds_among_words
from mcp_evals.support.storable import leaves, to_plain

# Any question may have these, so they say nothing of where its words came from.
_ASKING = frozenset(
    [
        *("what", "which", "when", "where", "does", "many", "much", "long", "often", "should", "would"),
        *("could", "there", "that", "this", "with", "from", "have", "will", "true", "about"),
    ]
)
_FEWEST_WORDS, _FEWEST_LETTERS, _COPIED_SHARE = 4, 10, 0.7


class Weakness(NamedTuple):
    """Its code in `check`, and the end of a sentence that starts with a number of cases."""

    code: str
    words: str


ECHO = Weakness(
    "echo", "whose question repeats its quote's words, so any search finds it. Ask as a user would"
)
REPEAT = Weakness("duplicate", "asking what an earlier case asks, which overstates the evidence. Remove it")
UNSUPPORTED = Weakness("not_in_quote", "whose expected is not whole words of its quote. Correct one of them")
GIVEN_AWAY = Weakness("given_away", "whose question holds its expected, so repeating it passes. Reword it")
UNQUOTED = Weakness("no_quote", 'with no quote. Add one, or "answerable": false if no document answers it')


class Questions:
    """Is shown each case in turn."""

    def __init__(self) -> None:
        self._asked: set[str] = set()
        self._answered: set[tuple[str, str]] = set()

    def weaknesses(self, case: Case) -> Iterator[Weakness]:
        question = " ".join(one for one in leaves(to_plain(case.input)) if isinstance(one, str))
        quote = " ".join(quotes_in(case.metadata))
        answer = letters(case.expected) if isinstance(case.expected, str) else ""
        fact = letters(quote), answer
        if letters(question) in self._asked or (all(fact) and fact in self._answered):
            yield REPEAT
        self._asked.add(letters(question))
        self._answered.add(fact)
        if not quote:
            if case.metadata.get("answerable", True):
                yield UNQUOTED
            return
        if _repeats(question, quote):
            yield ECHO
        if answer and not _has_phrase(quote, case.expected):
            yield UNSUPPORTED
        elif answer and _has_phrase(question, case.expected):
            yield GIVEN_AWAY


def _has_phrase(text: str, phrase: str) -> bool:
    """As the scaffolded scorer looks for it."""
    text, phrase = (folded(one).replace("’", "'").replace("`", "") for one in (text, phrase))
    return holds_among_words(text, phrase.strip())


def _repeats(question: str, quote: str) -> bool:
    telling = {word for word in words(question) if len(word) > 3} - _ASKING
    if len(telling) >= _FEWEST_WORDS and telling <= set(words(quote)):
        return True
    asked = letters(question)
    copied = SequenceMatcher(None, asked, letters(quote), autojunk=False).find_longest_match().size
    return copied >= max(_FEWEST_LETTERS, _COPIED_SHARE * len(asked))
