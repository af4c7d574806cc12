"""Picks passages to write cases from, spread over a folder's files and their sections."""

import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from hashlib import blake2b
from itertools import zip_longest
from typing import NamedTuple

from mcp_evals.core.case import Case
from mcp_evals.documents.folder import DocumentFolder
from mcp_evals.documents.quotes import quotes_in, sources_in
from mcp_evals.documents.spelling import letters, without_markup, without_withdrawn
from mcp_evals.support.errors import DataError

_LONGEST, _LONG_ENOUGH = 300, 150
_FEWEST_LETTERS = 20
# A quote covers a passage that has this many letters from its start or its end.
_SHARED_LETTERS = 30
# Once there are enough passages, more files are read only to name those that cannot be.
_MOST_FILES, _MOST_READING_S = 300, 2.0
_FRONT_MATTER = re.compile(r"\A(---|\+\+\+)\n.*?\n\1\n", re.DOTALL)
_HEADING = re.compile(r"#{1,6} +(.+?)[ #]*|(.+)\n([=~^*-])\3{2,} *")
_BLOCK = re.compile(r"(?ms)^ *(```|~~~).*?^ *\1|^#{1,6} [^\n]*|\S.*?(?=\n\s*\n|\n#{1,6} |\n *```|\Z)")
_SENTENCE = re.compile(
    rf"\S.{{0,{_LONGEST - 1}}}?(?:[.!?](?= |$)|[。！？]|$)|\S.{{0,{_LONGEST}}}(?= )|\S{{1,{_LONGEST}}}"
)
_ENDS_SENTENCE = re.compile(r"\w[.!?](?: |$)|[。！？]")
_IN_CODE, _MOST_SYMBOLS = re.compile(r"[=(){}<>\[\]|]|```|::"), 0.025


class Passage(NamedTuple):
    source: str
    section: str
    text: str


class Picked(NamedTuple):
    passages: list[Passage]
    # Why, by each file's name.
    skipped: dict[str, str]


def pick_passages(folder: DocumentFolder, cases: Sequence[Case], count: int) -> Picked:
    """Those that no case covers. The files and sections with the fewest cases come first."""
    quotes: defaultdict[str | None, list[str]] = defaultdict(list)
    for case in cases:
        for name in map(folder.named, sources_in(case.metadata) or [""]):
            quotes[name] += [letters(without_markup(quote)) for quote in quotes_in(case.metadata)]
    # With each new case the order changes, so a passage that was passed over does not stay on top.
    seed = len(cases)
    readable = set(folder.documents)
    skipped = {name: "it is no kind of text, HTML or PDF" for name in folder.files if name not in readable}
    by_file: list[list[Passage]] = []
    deadline = time.monotonic() + _MOST_READING_S
    for name in sorted(readable, key=lambda name: (len(quotes.get(name, ())), _place(seed, name))):
        if len(by_file) >= count and (len(by_file) >= _MOST_FILES or time.monotonic() > deadline):
            break
        try:
            passages = list(passages_of(name, folder.text(name)))
        except DataError as problem:
            skipped[name] = str(problem)
            continue
        if not passages:
            skipped[name] = "it has too little text"
        elif uncovered := _uncovered(passages, [*quotes.get(name, ()), *quotes.get(None, ())], seed):
            by_file.append(uncovered[:count])
    passages = sorted(_in_turns(by_file), key=_is_not_prose)
    return Picked(passages[:count], dict(sorted(skipped.items())))


def _place(seed: int, text: str) -> bytes:
    return blake2b(f"{seed} {text}".encode(errors="replace"), digest_size=8).digest()


def _in_turns(lists: Iterable[list[Passage]]) -> Iterator[Passage]:
    return (passage for turn in zip_longest(*lists) for passage in turn if passage)


def _uncovered(passages: list[Passage], quotes: list[str], seed: int) -> list[Passage]:
    """From each section in turn."""
    covered: Counter[str] = Counter()
    by_section: defaultdict[str, list[Passage]] = defaultdict(list)
    for passage in sorted(passages, key=lambda one: _place(seed, one.text)):
        text = letters(passage.text) if quotes else ""
        ends = (end for quote in quotes for end in (quote[:_SHARED_LETTERS], quote[-_SHARED_LETTERS:]))
        if any(end in text for end in ends if end) or any(text in quote for quote in quotes):
            covered[passage.section] += 1
        else:
            by_section[passage.section].append(passage)
    spread = _in_turns(by_section[section] for section in sorted(by_section, key=lambda one: covered[one]))
    return sorted(spread, key=_is_not_prose)


def _is_not_prose(passage: Passage) -> bool:
    """Lists of links and bare code make poor questions, so they come last."""
    symbols = len(_IN_CODE.findall(passage.text))
    return not _ENDS_SENTENCE.search(passage.text) or symbols > _MOST_SYMBOLS * len(passage.text)


def passages_of(source: str, text: str) -> Iterator[Passage]:
    """Each is a stretch of one section, on one line, from which a quote can be copied."""
    for section, blocks in _sections(without_withdrawn(_FRONT_MATTER.sub("", text))):
        passage = ""
        for sentence in (one for block in blocks for one in _SENTENCE.findall(block)):
            if len(passage) >= _LONG_ENOUGH and len(passage) + len(sentence) > _LONGEST:
                yield Passage(source, section, passage)
                passage = ""
            passage = f"{passage} {sentence}".lstrip()
        if len(letters(passage)) >= _FEWEST_LETTERS:
            yield Passage(source, section, passage)


def _sections(text: str) -> Iterator[tuple[str, list[str]]]:
    title, blocks = "", list[str]()
    for found in _BLOCK.finditer(text):
        if heading := _HEADING.fullmatch(found[0]):
            yield title, blocks
            title, blocks = without_markup(heading[1] or heading[2]).strip(), []
        else:
            # Code keeps what looks like markup.
            block = found[0] if found[1] else without_markup(re.sub(r"(?m)^[ >]+", "", found[0]))
            blocks.append(" ".join(block.split()))
    yield title, blocks
