"""Scoring an extracted record field by field."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Unpack

from mcp_evals.core.case import ABSENT
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer
from mcp_evals.core.value_reading import parsed
from mcp_evals.scorers import values
from mcp_evals.scorers.cells import parsed_cell
from mcp_evals.scorers.equality import same_as_cell
from mcp_evals.scorers.ready import ReadyOptions, ReadyScorer
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.text import listing, show


class _Field(NamedTuple):
    # Dotted where it is nested.
    name: str
    expected: Any
    # ABSENT if the output lacks it.
    found: Any

    def is_right(self) -> bool:
        if self.found is ABSENT:
            return False
        # A blank cell is the only way for a spreadsheet to say None.
        blank = isinstance(self.expected, str) and not self.expected
        return (blank and self.found is None) or same_as_cell(self.found, self.expected)

    def __str__(self) -> str:
        found = "nothing" if self.found is ABSENT else show(self.found)
        return f"{self.name}: expected {show(self.expected)}, got {found}"


def field_match(fields: Sequence[str] | str | None = None, **options: Unpack[ReadyOptions]) -> Scorer:
    """The share of the fields of `expected`, nested ones too, that the output has right.

    `fields` picks some by name, such as "address.city". Fields that only the output has are ignored.
    """
    chosen = [fields] if isinstance(fields, str) else fields and list(fields)

    def score(output: Any, expected: Any) -> Score:
        wanted, got = _expected_fields(expected), values.fields_of(parsed(output))
        compared = list(_paired_fields(wanted, got, ""))
        if chosen:
            compared = _chosen(compared, chosen, got)
        if not compared:
            lacking = f"none of the fields {listing(chosen)}" if chosen else "no fields"
            return Score(None, f"expected has {lacking}")
        if got is None:
            reason = f"expected an object with {listing(wanted, 6)}, got {show(values.plain(output))}"
            return Score(0.0, reason, {"cause": "the output is not an object"})
        wrong = [field for field in compared if not field.is_right()]
        if not wrong:
            return Score(1.0)
        names = [field.name for field in wrong]
        return Score(
            1 - len(wrong) / len(compared),
            "; ".join(map(str, wrong[:10])),
            {"cause": f"wrong {listing(names, 4)}", "fields": names},
        )

    return ReadyScorer(
        "field_match", score, options, settings={"fields": chosen}, read_expected=_expected_fields
    )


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
        found = _field(by_name, name)
        inner = values.simplified(expected)
        if isinstance(inner, dict) and inner:
            yield from _paired_fields(inner, values.fields_of(found), f"{prefix}{name}.")
        else:
            yield _Field(prefix + name, expected, found)


def _field(fields: dict[Any, Any] | None, name: str) -> Any:
    """A table has no nesting, so its column "address.city" names a nested field."""
    if not fields or name in fields:
        return (fields or {}).get(name, ABSENT)
    outer, dot, inner = name.partition(".")
    return _field(values.fields_of(fields.get(outer)), inner) if dot else ABSENT


def _chosen(compared: list[_Field], names: Sequence[str], got: dict[Any, Any] | None) -> list[_Field]:
    picked: dict[str, _Field] = {}
    for name in names:
        under = {field.name: field for field in compared if f"{field.name}.".startswith(f"{name}.")}
        if not under and got and _field(got, name) is ABSENT:
            values.warn(
                f"field_match names {name}, which neither expected nor the output has. Check its spelling."
            )
        picked |= under
    return [field for field in compared if field.name in picked]
