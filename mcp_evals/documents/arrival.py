"""Whether a quote is in a prompt, whole or cut between chunks."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate

from mcp_evals.documents.quotes import Surroundings
from mcp_evals.documents.spelling import letters, unescaped, without_markup

# What can stand between a chunk and the next, or its label: a line break, a bracket, a rule or a colon.
_CHUNK_EDGE = re.compile(r"""[\n\[\]{}<>|"。]|(?<!\w)'|'(?!\w)|[:.;!?)](?=\s)|--+|==+|##+""")
# In letters. A shorter line between a quote's first and last could be there by chance.
_SHORTEST_MIDDLE = 12
_SHORTEST_OVERLAP = 4
# Two pieces with fewer letters than this between them are one text with other words in it.
_NEAR = 200
_SHORTEST_WITH_SURROUNDINGS = 30


class Prompt:
    """All the text of one or more requests."""

    def __init__(self, text: str) -> None:
        # The application may or may not have taken the markup out, or have sent its chunks as JSON.
        texts = dict.fromkeys([text, unescaped(text)])
        self._forms = [_Letters(one) for one in dict.fromkeys([*texts, *map(without_markup, texts)])]

    def holds(self, quote: str, surroundings: Surroundings | None = None) -> bool:
        spellings = {letters(quote), letters(without_markup(quote))} - {""}
        pairs = [(form, wanted) for form in self._forms for wanted in spellings]
        return any(form.has_whole(wanted) for form, wanted in pairs) or any(
            form.has_in_chunks(wanted, surroundings) for form, wanted in pairs
        )


class _Letters:
    def __init__(self, text: str) -> None:
        self._text = text
        self._letters = letters(text).replace("|", "")

    def has_whole(self, quote: str) -> bool:
        """A number at either end must not be a part of a longer one."""
        pattern = r"(?<!\d)(?<!\d[.,])" * quote[0].isdigit() + re.escape(quote)
        pattern += r"(?![.,]?\d)" * quote[-1].isdigit()
        return quote.replace("|", "") in self._letters and bool(re.search(pattern, letters(self._text)))

    @cached_property
    def _stretches(self) -> list[str]:
        """The letters between each two places where a chunk may end."""
        return [letters(one).replace("|", "") for one in _CHUNK_EDGE.split(self._text)]

    @cached_property
    def _edges(self) -> set[int]:
        return {0, *accumulate(map(len, self._stretches))}

    def has_in_chunks(self, quote: str, surroundings: Surroundings | None) -> bool:
        """Words that merely occur are not enough, since documents resemble each other.

        Each piece must stop where a chunk may, or come with the text that is around it in the document.
        """
        quote, text = quote.replace("|", ""), self._letters
        sizes = range(1, len(quote))
        head = bisect_left(sizes, True, key=lambda size: quote[:size] not in text)
        tail = bisect_left(sizes, True, key=lambda size: quote[-size:] not in text)
        ends = (size for size in range(head, 0, -1) if self._is_at_edge(quote[:size], size))
        starts = (len(quote) - size for size in range(tail, 0, -1) if self._is_at_edge(quote[-size:], 0))
        reached, resumed = next(ends, 0), next(starts, len(quote))
        middles = [one for one in self._stretches if len(one) >= _SHORTEST_MIDDLE and one in quote]
        for middle in sorted(middles, key=quote.index):
            if quote.index(middle) <= reached:
                reached = max(reached, quote.index(middle) + len(middle))
        if reached >= resumed:
            return True
        return head + tail >= len(quote) and self._has_unmarked_chunks(quote, head, tail, surroundings)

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
        pieces = (around.before + first).replace("|", ""), (second + around.after).replace("|", "")
        return all(len(piece) >= _SHORTEST_WITH_SURROUNDINGS and piece in self._letters for piece in pieces)

    def _places(self, piece: str) -> Iterator[int]:
        place = -1
        while (place := self._letters.find(piece, place + 1)) >= 0:
            yield place
