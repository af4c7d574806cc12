"""Scoring an extracted record field by field."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple, Unpack

from mcp_evals.core.case import ABSENT
from mcp_evals.core.score import FIELD_COUNTS, Score
from mcp_evals.core.scorer import Scorer
from mcp_evals.scorers import values
from mcp_evals.scorers.cells import data_in, parsed_cell
from mcp_evals.scorers.equality import same_as_cell, untypeset
from mcp_evals.scorers.ready import ReadyOptions, ReadyScorer
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.text import listing, show

_INDEX = re.compile(r"\[\d+\]")


class _Field(NamedTuple):
    # Such as items[1].price.
    path: str
    # ABSENT where the output has an item too many.
    expected: Any
    # ABSENT if the output lacks it.
    found: Any

    @property
    def name(self) -> str:
        """The same for all items of a list, as in items[*].price."""
        return _INDEX.sub("[*]", self.path)

    def is_right(self) -> bool:
        if self.found is ABSENT or self.expected is ABSENT:
            return False
        # A blank cell is the only way for a spreadsheet to say None.
        blank = isinstance(self.expected, str) and not self.expected
        return (blank and self.found is None) or same_as_cell(self.found, self.expected, untypeset)

    def __str__(self) -> str:
        if self.found is ABSENT:
            return f"{self.path}: expected {show(self.expected)}, got nothing"
        if self.expected is ABSENT:
            return f"{self.path}: expected nothing, got {show(self.found)}"
        return f"{self.path}: {values.mismatch(self.expected, self.found)}"


def field_match(fields: Sequence[str] | str | None = None, **options: Unpack[ReadyOptions]) -> Scorer:
    """The share of the fields of `expected`, nested ones too, that the output has right. A list is one field.

    `fields` picks some by name, such as "address.city" or "items[*].price". Fields that only the output has
    are ignored.
    """
    chosen = [fields] if isinstance(fields, str) else fields and list(fields)

    def score(output: Any, expected: Any) -> Score:
        wanted = _expected_fields(expected)
        output = _under_the_names_of(wanted, output)
        if not wanted.keys() & (values.fields_of(output) or {}).keys():
            output = values.answer_in(output)
        got = values.fields_of(data_in(output))
        try:
            compared = list(_paired_fields(wanted, got, ""))
        except RecursionError:
            raise ScorerError(
                "It cannot compare values that hold themselves or are nested so deeply."
            ) from None
        if chosen:
            compared = _chosen(compared, chosen, got)
        if not compared:
            lacking = f"none of the fields {listing(chosen)}" if chosen else "no fields"
            return Score(None, f"expected has {lacking}")
        wrong = [field for field in compared if not field.is_right()]
        counts = {FIELD_COUNTS: _counts(compared, wrong)}
        if got is None:
            reason = f"expected an object with {listing(wanted, 6)}, got {show(values.plain(output))}"
            return Score(0.0, reason, {"cause": "the output is not an object", **counts})
        if not wrong:
            return Score(1.0, None, counts)
        cause = f"wrong {listing(dict.fromkeys(field.name for field in wrong), 4)}"
        return Score(
            1 - _with_lists_as_one(wrong) / _with_lists_as_one(compared),
            "; ".join(map(str, wrong[:10])),
            {"cause": cause, "fields": [field.path for field in wrong], **counts},
        )

    return ReadyScorer(
        "field_match", score, options, settings={"fields": chosen}, read_expected=_expected_fields
    )


def _under_the_names_of(wanted: dict[Any, Any], output: Any) -> Any:
    """A pydantic model's fields may be expected under their aliases."""
    if not hasattr(type(output), "model_json_schema"):
        return output
    aliased = output.model_dump(by_alias=True)
    lacking = [
        sum(field.found is ABSENT for field in _paired_fields(wanted, values.fields_of(form), ""))
        for form in (aliased, output)
    ]
    return aliased if lacking[0] < lacking[1] else output


def _with_lists_as_one(fields: list[_Field]) -> int:
    return len({_INDEX.split(field.path)[0] for field in fields})


def _counts(compared: list[_Field], wrong: list[_Field]) -> list[tuple[str, int, int]]:
    of, missed = (Counter(field.name for field in fields) for fields in (compared, wrong))
    return [(name, count - missed[name], count) for name, count in of.items()]


def _expected_fields(expected: Any) -> dict[Any, Any]:
    fields = values.fields_of(parsed_cell(expected))
    if fields is None:
        raise ScorerError(
            f"expected must be a dict of fields, not {show(expected)}. To score one field of the output, use "
            "exact_match(on=...)."
        )
    return fields


def _paired_fields(wanted: dict[Any, Any], got: dict[Any, Any] | None, prefix: str) -> Iterator[_Field]:
    by_name = {values.key_text(key): item for key, item in (got or {}).items()}
    for key, expected in wanted.items():
        name = values.key_text(key)
        yield from _paired(prefix + name, expected, _field(by_name, name))


def _paired(path: str, expected: Any, found: Any) -> Iterator[_Field]:
    """The innermost values at and under a path. An item too many is followed by its own shape."""
    given, wanted = values.simplified(found), values.simplified(expected)
    # A cell may spell a list.
    if not isinstance(given, str) and isinstance(spelled := parsed_cell(wanted), list):
        wanted = spelled
    if isinstance(wanted, dict) and wanted:
        yield from _paired_fields(wanted, values.fields_of(found), f"{path}.")
    elif expected is ABSENT and isinstance(given, dict) and given:
        for key, item in given.items():
            yield from _paired(f"{path}.{values.key_text(key)}", ABSENT, item)
    elif (
        isinstance(wanted, list)
        and (wanted or (isinstance(given, list) and given))
        and (isinstance(given, list) or values.is_missing(given) or found is ABSENT)
    ):
        items = given if isinstance(given, list) else []
        for index, (one, other) in enumerate(zip_longest(wanted, items, fillvalue=ABSENT)):
            yield from _paired(f"{path}[{index}]", one, other)
    else:
        yield _Field(path, expected, found)


def _field(fields: dict[Any, Any] | None, name: str) -> Any:
    """A table has no nesting, so its column "address.city" names a nested field."""
    if not fields or name in fields:
        return (fields or {}).get(name, ABSENT)
    outer, dot, inner = name.partition(".")
    return _field(values.fields_of(fields.get(outer)), inner) if dot else ABSENT


def _chosen(compared: list[_Field], names: Sequence[str], got: dict[Any, Any] | None) -> list[_Field]:
    picked: dict[str, _Field] = {}
    for name in names:
        starts = (f"{name}.", f"{name}[")
        under = {
            field.path: field
            for field in compared
            if f"{field.path}.".startswith(starts) or f"{field.name}.".startswith(starts)
        }
        if not under and got and _field(got, name.partition("[")[0]) is ABSENT:
            values.warn(
                f"field_match names {name}, which neither expected nor the output has. Check its spelling."
            )
        picked |= under
    return [field for field in compared if field.path in picked]
