"""Scorers for sets and ranked lists, as retrieval returns."""

import json
import re
from collections.abc import Callable, Iterator, Set
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple, Unpack

from mcp_evals.core.case import ABSENT
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer
from mcp_evals.core.templates import look_up
from mcp_evals.scorers import values
from mcp_evals.scorers.cells import items_in_text, parsed_cell
from mcp_evals.scorers.equality import untypeset
from mcp_evals.scorers.ready import ReadyOptions, ReadyScorer
from mcp_evals.support import limits
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.media import image_reference, is_pil_image
from mcp_evals.support.text import listing, show

Key = str | Callable[[Any], Any] | None

# What shows that the rest of a line is a remark, and not part of a longer name such as "green apple".
_PROSE = re.compile(r"""[:("'*]| - |\b(?:and|or|is|are)\b|[和是有]|\s\S+ +\S+ +\S+""")


class _Items(NamedTuple):
    # As text, so that the id 7 matches the cell "7".
    names: list[str]
    # Whether all of them are records or lists, as opposed to ids.
    structured: bool


def set_match(*, key: Key = None, **options: Unpack[ReadyOptions]) -> Scorer:
    """The items that the output and `expected` share, as a share of those in either.

    Order and repeats are ignored. `key` is the field, or a function, that identifies an item.
    """

    def score(output: Any, expected: Any) -> Score:
        got, wanted = map(set, _both(output, expected, key))
        if got == wanted:
            return Score(1.0)
        parts = [
            f"{label} {listing(sorted(items), 5)}"
            for label, items in (("missing", wanted - got), ("extra", got - wanted))
            if items
        ]
        reason = f"{values.mismatch(sorted(wanted), sorted(got))}: {'; '.join(parts)}"
        return Score(len(got & wanted) / len(got | wanted), reason)

    return _item_scorer("set_match", score, options, key=key)


def precision_at_k(k: int, *, key: Key = None, **options: Unpack[ReadyOptions]) -> Scorer:
    """The share of the first `k` places that hold an item of `expected`. An empty place counts as a miss."""
    limits.check_count("k", k, 1_000_000)

    def score(output: Any, expected: Any) -> Score:
        got, wanted = _both(_ranked(output, k), expected, key)
        return _at_k(got, wanted, k, out_of=k)

    return _item_scorer("precision_at_k", score, options, key=key, k=k)


def recall_at_k(k: int, *, key: Key = None, **options: Unpack[ReadyOptions]) -> Scorer:
    """The share of `expected` that is among the first `k` items. Skipped when nothing is expected."""
    limits.check_count("k", k, 1_000_000)

    def score(output: Any, expected: Any) -> Score:
        got, wanted = _both(_ranked(output, k), expected, key)
        return _at_k(got, wanted, k, out_of=len(set(wanted)))

    return _item_scorer("recall_at_k", score, options, key=key, k=k)


def _item_scorer(factory: str, score: Callable[..., Score], options: ReadyOptions, **settings: Any) -> Scorer:
    return ReadyScorer(
        factory,
        score,
        options,
        settings=settings,
        read_expected=lambda expected: _expected_items(expected, settings["key"]),
    )


def _ranked(output: Any, k: int) -> Any:
    if isinstance(output, set | frozenset) and len(output) > k:
        raise ScorerError(f"The output is a set, which has no first {k}. Return a list, best first.")
    return output


def _at_k(got: list[str], wanted: list[str], k: int, *, out_of: int) -> Score:
    if not wanted:
        return Score(None, "no item is expected")
    hits = len(set(got[:k]) & set(wanted))
    if hits == out_of:
        return Score(1.0)
    return Score(hits / out_of, f"expected {show(wanted)} in the first {k}, got {show(got[:k])}")


def _both(output: Any, expected: Any, key: Key) -> tuple[list[str], list[str]]:
    output = values.answer_in(output)
    got = _items(output, key)
    # One item may have a comma in it, as "Smith, J." does.
    is_one_item = isinstance(expected, str) and untypeset(expected) in got.names
    wanted = _expected_items([expected] if is_one_item else expected, key)
    if isinstance(output, str) and untypeset(output) in wanted.names:
        got = _items([output], key)
    elif isinstance(output, str) and isinstance(parsed_cell(output), str):
        got = got._replace(names=_without_prose(got.names, wanted.names))
    if got.names and wanted.names and got.structured != wanted.structured:
        raise ScorerError(
            f"No item could ever match: expected has items like {show(wanted.names[0], 40)}, and the output "
            f"like {show(got.names[0], 60)}. Name an item's id with key=, or the list's place with on=."
        )
    return got.names, wanted.names


def _without_prose(names: list[str], wanted: list[str]) -> list[str]:
    """Items from a sentence, less its "and" and its full stop. An item among more words is an error."""
    known = set(wanted)
    bare = [re.sub(r"^(?:and|or|&) |[.。;,]$", "", name) for name in names]
    names = [
        short if name not in known and short in known else name
        for name, short in zip(names, bare, strict=True)
    ]
    missing = sorted(known.difference(names))
    for name in (name for name in names if name not in known):
        for item in (item for item in missing if item in name):
            rest, count = re.subn(rf"(?<![A-Za-z\d]){re.escape(item)}(?![A-Za-z\d])", " ", name)
            if count and _PROSE.search(rest):
                raise ScorerError(
                    f"It cannot tell whether {show(name)} is the item {show(item)}. Have the task return "
                    "only the list, or pick it with a function as on=."
                )
    return names


def _expected_items(expected: Any, key: Key) -> _Items:
    if expected is not None and values.is_missing(expected):
        raise values.missing_expected(expected)
    return _items(expected, key)


def _items(value: Any, key: Key) -> _Items:
    data = [_by_meaning(_identity(item, key)) for item in _listed(value)]
    names = [item if isinstance(item, str) else json.dumps(item, sort_keys=True) for item in data]
    return _Items(names, all(isinstance(item, dict | list) for item in data))


def _listed(value: Any) -> list[Any]:
    if isinstance(value, list | tuple | Set | Iterator):
        return list(value)
    simple = values.simplified(value)
    if values.is_missing(simple):
        return []
    if isinstance(simple, str):
        return items_in_text(simple)
    if isinstance(simple, list):
        return simple
    is_collection = simple is value and hasattr(value, "__iter__") and not isinstance(value, dict | bytes)
    return list(value) if is_collection else [value]


def _identity(item: Any, key: Key) -> Any:
    if key is None or isinstance(item, str | int | float):
        return item
    if callable(key):
        return key(item)
    found = item[key] if isinstance(item, dict) and key in item else look_up({"item": item}, f"item.{key}")
    if found is not ABSENT:
        return found
    if values.fields_of(item) is None and not isinstance(item, list | tuple):
        return item
    raise ScorerError(f"{show(item)} has no {key!r}. Pass the key= that identifies an item.")


def _by_meaning(item: Any) -> Any:
    """JSON data that is equal for items that mean the same, such as 7, 7.0 and Decimal("7.00")."""
    item = values.simplified(item)
    if isinstance(item, str):
        return untypeset(item)
    if isinstance(item, float | Decimal | Fraction):
        return int(item) if float(item).is_integer() and item == int(item) else float(item)
    if isinstance(item, list):
        return [_by_meaning(inner) for inner in item]
    if isinstance(item, dict):
        return {values.key_text(name): _by_meaning(inner) for name, inner in item.items()}
    if values.is_file(item):
        return f"file {item.sha256[:16]}"
    if is_pil_image(item):
        return f"image {image_reference(item)['$file'][:16]}"
    return values.plain(item)
