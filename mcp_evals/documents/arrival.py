"""Whether a quote is in a prompt, whole or cut between chunks."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate

from mcp_evals.documents.quotes import Surroundings
from mcp_evals.documents.spelling import folded, holds, run_together, unescaped, with_signs, without_markup

# What can stand between a chunk and the next: a line break, a bracket, a rule or the end of a label.
_CHUNK_EDGE = re.compile(
    r"""[\n\[\]{}"。]|<(?=/?[a-z])|(?<=[\w"'/])>|(?<!\w)'|'(?!\w)|[:.;!?)](?=\s)|--+|===+|##+"""
)
# As grep and cat write them, perhaps after a file's name.
_LINE_NUMBER = re.compile(r"(?m)^(?:[^\s:]+\.\w+[:-])? *\d+[-:|→\s]")
# In letters. A shorter piece of a quote could be there by chance.
_SHORTEST_PIECE = 12
_SHORTEST_OVERLAP = 4
# Two pieces with fewer letters than this between them are one text with other words in it.
_NEAR = 25
_SHORTEST_WITH_SURROUNDINGS = 14


class Prompt:
    """All the text of one or more requests."""

    def __init__(self, text: str) -> None:
        # The application may or may not have taken the markup out, or have sent its chunks as JSON.
        texts = dict.fromkeys([text, unescaped(text), _LINE_NUMBER.sub(" ", unescaped(text))])
        plain = dict.fromkeys(map(without_markup, texts))
        self._has_markup = without_markup(text) != text
        self._forms = [_Stretches(one) for one in texts | plain]

    def holds(self, quote: str, surroundings: Surroundings | None = None, answer: str = "") -> bool:
        # The quote's links count where the prompt has kept its own, or where one of them is the answer.
        plain = without_markup(quote)
        keeps_markup = self._has_markup or (answer in quote and answer not in plain)
        wanted = {" ".join(_stretches_of(one)) for one in ([quote] if keeps_markup else [quote, plain])} - {
            ""
        }
        return any(form.has(one, surroundings) for form in self._forms for one in wanted)


def _stretches_of(text: str) -> list[str]:
    """The words between each two places where a chunk may end."""
    return [words for one in _CHUNK_EDGE.split(folded(text)) if (words := with_signs(one))]


class _Stretches:
    def __init__(self, text: str) -> None:
        stretches = _stretches_of(text)
        self._words = "\n".join(stretches)
        self._stretches = list(map(run_together, stretches))
        self._letters = "".join(self._stretches)
        self._edges = {0, *accumulate(map(len, self._stretches))}

    def has(self, quote: str, surroundings: Surroundings | None) -> bool:
        if run_together(quote) in self._letters:
            return holds(self._words, quote)
        return self._has_in_chunks(run_together(quote), surroundings)

    def _has_in_chunks(self, quote: str, surroundings: Surroundings | None) -> bool:
        """Words that merely occur are not enough, since documents resemble each other.

        Each piece must stop where a chunk may, or come with the text that is around it in the document.
        """
        text, sizes = self._letters, range(1, len(quote))
        head = bisect_left(sizes, True, key=lambda size: quote[:size] not in text)
        tail = bisect_left(sizes, True, key=lambda size: quote[-size:] not in text)
        ends = (size for size in range(head, 0, -1) if self._is_at_edge(quote[:size], size))
        starts = (len(quote) - size for size in range(tail, 0, -1) if self._is_at_edge(quote[-size:], 0))
        reached, resumed = next(ends, 0), next(starts, len(quote))
        first, last = quote[:reached], quote[resumed:]
        middles = [one for one in self._stretches if len(one) >= _SHORTEST_PIECE and one in quote]
        for middle in sorted(middles, key=quote.index):
            if quote.index(middle) <= reached:
                reached = max(reached, quote.index(middle) + len(middle))
        if reached >= resumed and self._are_its_own(first, last, surroundings):
            return True
        return head + tail >= len(quote) and self._has_unmarked_chunks(quote, head, tail, surroundings)

    def _are_its_own(self, first: str, last: str, around: Surroundings | None) -> bool:
        """A piece has its neighbours from the document, or is long and stands apart from any others."""
        if around is None:
            return max(len(first), len(last)) >= _SHORTEST_PIECE
        return all(
            with_neighbours in self._letters
            or (len(piece) >= _SHORTEST_PIECE and self._is_at_edge(piece, outer))
            for piece, outer, with_neighbours in (
                (first, 0, around.before + first),
                (last, len(last), last + around.after),
            )
        )

    def _is_at_edge(self, piece: str, offset: int) -> bool:
        return any(place + offset in self._edges for place in self._places(piece))

    def _has_unmarked_chunks(self, quote: str, head: int, tail: int, around: Surroundings | None) -> bool:
        """For chunks that were joined by spaces."""
        first, second = quote[:head], quote[-tail:]
        gaps = [start - (end + head) for end in self._places(first) for start in self._places(second)]
        overlap = quote[-tail:head]
        if (
            len(overlap) >= _SHORTEST_OVERLAP
            and not overlap.isdigit()
            and any(-3 <= gap <= 0 for gap in gaps)
        ):
            return True
        if around is None or any(-3 <= gap < _NEAR for gap in gaps):
            return False
        pieces = around.before + first, second + around.after
        return all(len(piece) >= _SHORTEST_WITH_SURROUNDINGS and piece in self._letters for piece in pieces)

    def _places(self, piece: str) -> Iterator[int]:
        place = -1
        while (place := self._letters.find(piece, place + 1)) >= 0:
            yield place
