"""A case's quotes, and whether the documents still hold them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from mcp_evals.core.case import Case
from mcp_evals.documents.folder import DocumentFolder
from mcp_evals.documents.spelling import (
    folded,
    holds,
    letters,
    run_together,
    with_signs,
    without_markup,
    without_withdrawn,
)
from mcp_evals.support.errors import DataError
from mcp_evals.support.text import show

_SURROUNDING_LETTERS = 12
_NAME_IN_CODE = re.compile(r"(?=.*[A-Za-z])(-\S+|\S*[_.]\S*\w)")


class Surroundings(NamedTuple):
    """The letters on each side of a quote in its document."""

    before: str
    after: str


# As `with_signs` gives a text, with and without its markup.
_Forms = tuple[str, str]


def quotes_in(metadata: Mapping[str, Any]) -> list[str]:
    """A case may have several, which are all needed. One that the documents do not answer has none."""
    quotes = _texts_in(metadata, "quote")
    if wordless := [quote for quote in quotes if not letters(quote)]:
        raise DataError(f"The quote {show(wordless[0])} has no words. Copy a sentence, or leave it out.")
    return quotes


def sources_in(metadata: Mapping[str, Any]) -> list[str]:
    return _texts_in(metadata, "source")


def _texts_in(metadata: Mapping[str, Any], key: str) -> list[str]:
    given = metadata.get(key)
    items = [item for item in (given if isinstance(given, list | tuple) else [given]) if item is not None]
    if not all(isinstance(item, str) for item in items):
        raise DataError(f"A case's {key} is a text or a list of texts, not {show(given)}.")
    return [item for item in items if item.strip()]


def is_quoted_from(text: str, quote: str) -> bool:
    return _is_in(_forms(text), quote)


def _forms(text: str) -> _Forms:
    text = without_withdrawn(text)
    return with_signs(folded(text)), with_signs(folded(without_markup(text)))


def _is_in(forms: _Forms, quote: str) -> bool:
    # The quote keeps its own markup, since a link's target may be the answer.
    wanted = with_signs(folded(without_withdrawn(quote)))
    return any(holds(form, wanted) for form in forms)


class QuotedDocuments:
    """Looks quotes up. A document is read once, so a run makes a new one."""

    def __init__(self, folder: DocumentFolder) -> None:
        self.folder = folder
        self._document = lru_cache(maxsize=20_000)(self._read)

    def _read(self, name: str) -> _Forms:
        try:
            text = self.folder.text(name)
        except DataError as problem:
            raise DataError(f"The source {name} cannot be read: {problem}.") from None
        return _forms(text)

    def holder_of(self, quote: str, sources: list[str]) -> str | None:
        """The source that has the quote. Only if a source is gone, as when renamed, may another have it."""
        names = [self.folder.named(source) for source in sources]
        for name in filter(None, names):
            if _is_in(self._document(name), quote):
                return name
        return None if names and all(names) else next(self._all_holders(quote), None)

    def _all_holders(self, quote: str) -> Iterator[str]:
        for name in self.folder.documents:
            with suppress(DataError):
                if _is_in(self._document(name), quote):
                    yield name

    def why_stale(self, case: Case) -> str | None:
        sources = sources_in(case.metadata)
        if all(self._still_says(quote, sources, case.expected) for quote in quotes_in(case.metadata)):
            return None
        return f"stale, since its quote is not in {' or '.join(sources) or 'the documents'}"

    def _still_says(self, quote: str, sources: list[str], expected: Any) -> bool:
        """Spelling matters where the answer is a name in code, such as __init__.py or --verbose."""
        name = self.holder_of(quote, sources)
        if not (
            name
            and isinstance(expected, str)
            and (f"`{expected}`" in quote or _NAME_IN_CODE.fullmatch(expected))
        ):
            return name is not None
        bare = rf"(?<![\w-]){re.escape(expected)}(?!\w)"
        spelled = re.compile(bare if re.search(r"\w", expected) else re.escape(f"`{expected}`"))
        return not spelled.search(quote) or bool(spelled.search(self.folder.text(name).replace("\\", "")))

    def is_repeated(self, quote: str, sources: list[str]) -> bool:
        """Whether its source has it in several places."""
        name, wanted = self.holder_of(quote, sources), _forms(quote)[1]
        return bool(name and wanted) and f" {self._document(name)[1]} ".count(f" {wanted} ") > 1

    def missing_sources(self, metadata: Mapping[str, Any]) -> list[str]:
        return [source for source in sources_in(metadata) if not self.folder.named(source)]

    def surroundings(self, quote: str, sources: list[str]) -> Surroundings | None:
        name = self.holder_of(quote, sources)
        if not (name and (wanted := run_together(_forms(quote)[1]))):
            return None
        before, found, after = run_together(self._document(name)[1]).partition(wanted)
        return Surroundings(before[-_SURROUNDING_LETTERS:], after[:_SURROUNDING_LETTERS]) if found else None
