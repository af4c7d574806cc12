"""Passes over the rows of a table that are no cases, such as a row of units or a closing total."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any

from mcp_evals.datasets.columns import Columns, DataRow, Layout
from mcp_evals.support.text import listing, plural, show

INVISIBLE = " \t\n\xa0\ufeff\u200b\x1a\0"

_TOTAL = re.compile(
    r"\s*(?:(?:grand |sub[- ]?)?totals?|sum|average|mean|summe|gesamt|totaal|totale|合計|合计|итого)"
    r"(?:\s*[:(][^a-z]*(?:rows?|cases?|items?)?\)?)?\s*",
    re.IGNORECASE,
)
_UNIT = re.compile(r"\s*(?:\([^\d()]{1,20}\)|\[[^\d\[\]\"',]{1,20}\])\s*")
_NUMBER = re.compile(r"\W*\d[\d\W]*")
_ROWS_SEARCHED_FOR_LABELS = 200
_ROWS_NAMED = 3


def is_blank(cell: Any) -> bool:
    """Whether a cell holds nothing that can be seen."""
    if isinstance(cell, str):
        return not cell.strip(INVISIBLE)
    return cell is None or (type(cell) is float and cell != cell)


def starts_with_total(cells: Iterable[Any]) -> bool:
    """Whether the first cell that is filled is a word such as "Total"."""
    for cell in cells:
        if not is_blank(cell):
            return isinstance(cell, str) and len(cell) < 40 and bool(_TOTAL.fullmatch(cell))
    return False


def without_stray_rows(
    records: Iterator[DataRow], columns: Columns, place: str, warn: Callable[[str], None]
) -> Iterator[DataRow]:
    """The records that are cases. `place` precedes a row's number in a warning."""
    head = list(islice(records, _ROWS_SEARCHED_FOR_LABELS))
    passed_over: list[str] = []
    empty_inputs: list[int] = []
    rows = chain(head, records)
    record = next(rows, None)
    try:
        while record:
            following = next(rows, None)
            layout = columns.layout(record, place)
            reason = None
            if _lacks_input(record, layout):
                if _expects_a_label(record, head, layout):
                    empty_inputs.append(record.number)
                else:
                    reason = "has no input"
            elif following is None and record is not head[0] and _is_total(record, layout):
                reason = "looks like a total"
            elif record is head[0] and following and _is_units(record) and not _is_units(following):
                reason = "looks like a row of units"
            if reason:
                cells = show([cell for cell in record.cells.values() if not is_blank(cell)], 30)
                passed_over.append(f"{place}{record.number} {reason} {cells}")
            else:
                yield record
            record = following
    finally:
        # Also when the reader stops early, as under a limit.
        if passed_over:
            warn(
                f"{plural(len(passed_over), 'row')} passed over: {listing(passed_over, _ROWS_NAMED)}. "
                "Remove such rows, or if they are cases, save the data as JSONL."
            )
        if empty_inputs:
            warn(
                f"{plural(len(empty_inputs), 'row')} with a label but a blank input, run as an empty input: "
                f"{listing((f'{place}{number}' for number in empty_inputs), _ROWS_NAMED)}."
            )


def _lacks_input(record: DataRow, layout: Layout) -> bool:
    for key in layout.input_keys:
        if not is_blank(record.cells[key]):
            return False
    return bool(layout.input_keys)


def _is_word(cell: Any) -> bool:
    return isinstance(cell, str) and not is_blank(cell) and not _NUMBER.fullmatch(cell)


def _expects_a_label(record: DataRow, head: list[DataRow], layout: Layout) -> bool:
    """A blank input is a fair test of a classifier. Its label is then one that other rows expect too."""
    if len(layout.expected_keys) != 1 or starts_with_total(record.cells.values()):
        return False
    (key,) = layout.expected_keys
    label = record.cells[key]
    alike = (
        other for other in head if other.cells.keys() == record.cells.keys() and other.cells[key] == label
    )
    return _is_word(label) and any(not _lacks_input(other, layout) for other in alike)


def _is_total(record: DataRow, layout: Layout) -> bool:
    """The word may also be a real input, which then expects a word."""
    cells = record.cells
    if not starts_with_total(cells.values()) or len(cells) < 2:
        return False
    words = [key for key in (*layout.input_keys, *layout.expected_keys) if _is_word(cells[key])]
    return all(starts_with_total([cells[key]]) for key in words) and len(words) < 2


def _is_units(record: DataRow) -> bool:
    cells = [cell for cell in record.cells.values() if not is_blank(cell)]
    return len(cells) > 1 and all(isinstance(cell, str) and _UNIT.fullmatch(cell) for cell in cells)
