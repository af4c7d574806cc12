"""Finds which cases' inputs some texts quote word for word, whatever their quoting, case and punctuation."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

Phrase = tuple[str, ...]

_ESCAPE = re.compile(r"\\(?:u([0-9a-fA-F]{4})|x([0-9a-fA-F]{2})|[nrt])")
_WORD = re.compile(r"\w+")
# Anything shorter may well be a keyword that the application needs. The lengths are in bytes.
_SHORTEST_PHRASE, _SHORTEST_WORD = 12, 20
# A text that more cases share is their common context, such as a policy, and not one case's input.
_MOST_SHARING = 3


def find_quotations(texts: Mapping[str, str], inputs: Iterable[tuple[Any, ...]]) -> dict[str, Counter[str]]:
    """For each text by name that quotes any: how often it quotes each case. `inputs` are (id, JSON)."""
    if not texts:
        return {}
    words = {name: _words(text) for name, text in texts.items()}
    cases_of = _candidates(words.values(), inputs)
    lengths: dict[Phrase, set[int]] = defaultdict(set)
    for phrase in cases_of:
        lengths[phrase[:1]].add(len(phrase))
    found = {}
    for name, text in words.items():
        quoted: Counter[str] = Counter()
        for start in range(len(text) if cases_of else 0):
            for length in lengths.get(text[start : start + 1], ()):
                if start + length <= len(text):
                    quoted.update(cases_of.get(text[start : start + length], ()))
        if quoted:
            found[name] = quoted
    return found


def _candidates(texts: Iterable[Phrase], inputs: Iterable[tuple[Any, ...]]) -> dict[Phrase, list[str]]:
    """The cases of each phrase, but only of phrases whose neighbouring words all occur in the texts."""
    known: set[Phrase] = set()
    for text in texts:
        known.update(pairwise(text), zip(text))
    cases_of: dict[Phrase, list[str]] = defaultdict(list)
    whole_inputs = set()
    for name, stored in inputs:
        if len(stored) < 8 or '"' not in stored:
            continue
        given = json.loads(stored)
        for phrase in set(map(_words, _texts_in(given))):
            if phrase[-1:] in known and known.issuperset(pairwise(phrase)) and _is_distinctive(phrase):
                cases_of[phrase].append(name)
                if isinstance(given, str):
                    whole_inputs.add(phrase)
    return {
        phrase: names
        for phrase, names in cases_of.items()
        if len(names) <= _MOST_SHARING or phrase in whole_inputs
    }


def _is_distinctive(phrase: Phrase) -> bool:
    return len(" ".join(phrase).encode()) >= (_SHORTEST_PHRASE if len(phrase) > 1 else _SHORTEST_WORD)


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        for item in value.values():
            yield from _texts_in(item)
    elif isinstance(value, list):
        for item in value:
            yield from _texts_in(item)


def _words(text: str) -> Phrase:
    if "\\" in text:
        text = _ESCAPE.sub(_unescaped, text)
    return tuple(_WORD.findall(text.casefold()))


def _unescaped(escape: re.Match[str]) -> str:
    code = escape[1] or escape[2]
    return chr(int(code, 16)) if code else " "
