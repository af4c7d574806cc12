"""CSV and TSV, with the separator found from the header."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple, TextIO

from mcp_evals.datasets import tables
from mcp_evals.datasets.columns import Columns, DataRow
from mcp_evals.datasets.documents import bounded_lines
from mcp_evals.datasets.tables import HeaderFit, Row
from mcp_evals.support import limits
from mcp_evals.support.errors import DataError

_SEPARATORS = (",", ";", "\t", "|")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*$', re.IGNORECASE)


class _Reading(NamedTuple):
    """The header that the file has if this is its separator."""

    separator: str
    fit: HeaderFit
    header: Row


def read(text: TextIO, file: str, columns: Columns, delimiter: str | None, usual: str) -> Iterator[DataRow]:
    """The rows below the header. `usual` is the separator to prefer where several fit alike."""
    if delimiter is not None and len(delimiter) != 1:
        raise DataError(f'delimiter= is one character, such as ";" or "\\t", not {delimiter!r}.')
    csv.field_size_limit(max(csv.field_size_limit(), limits.RECORD_BYTES))
    lines = list(islice(bounded_lines(text, file), tables.HEAD_ROWS))
    if not delimiter and lines and (declared := _DECLARED.match(lines[0].rstrip("\n"))):
        delimiter = declared[1]
    candidates = [delimiter] if delimiter else [usual, *_SEPARATORS]
    readings = (_reading(lines, candidate, columns) for candidate in candidates)
    separator, fit, header = max(readings, key=lambda reading: reading.fit)
    if not fit.filled_cells:
        raise DataError(f"{file} is empty. It needs a header row, then a row for each case.")
    # Typed by hand with a space after each separator, which is then no part of the cells.
    spaced = 0 < len(header.cells) - 1 <= lines[header.number - 1].count(separator + " ")
    dialect: dict[str, Any] = {"delimiter": separator, "skipinitialspace": spaced, "strict": True}
    if separator == "\t" and not _quotes_are_sound(text, file, header.number, dialect):
        dialect["quoting"] = csv.QUOTE_NONE
    rows = _rows(text, file, header.number, dialect)
    advice = f"Put quotes round a cell that holds {separator!r}, or pass the right delimiter=."
    yield from tables.records(next(rows), rows, columns, f"{file}:", advice)


def _reading(lines: list[str], separator: str, columns: Columns) -> _Reading:
    head: list[Row] = []
    with suppress(csv.Error):
        head.extend(_numbered(lines, 1, {"delimiter": separator, "skipinitialspace": True}))
    head = [row for row in head if not _DECLARED.match(lines[row.number - 1].rstrip("\n"))] or [Row(1, [])]
    header = tables.find_header(head, columns)
    return _Reading(separator, header.fit, head[header.place])


def _numbered(lines: Iterable[str], first: int, dialect: dict[str, Any]) -> Iterator[Row]:
    reader, number = csv.reader(lines, **dialect), first
    for cells in reader:
        yield Row(number, cells)
        number = first + reader.line_num


def _rows(text: TextIO, file: str, first: int, dialect: dict[str, Any]) -> Iterator[Row]:
    text.seek(0)
    last = Row(first - 1, [])
    try:
        for last in _numbered(islice(bounded_lines(text, file), first - 1, None), first, dialect):
            yield last
    except csv.Error as problem:
        number = last.number + 1 + sum(cell.count("\n") for cell in last.cells)
        if "field limit" in str(problem):
            raise DataError(
                f"{file}:{number} has a cell of over {limits.RECORD_BYTES >> 20} MB. "
                "Check for an unclosed quote."
            ) from None
        raise DataError(
            f"{file}:{number} has a quote that is not closed at the end of its cell ({problem}). "
            'Close it, and write a quote inside a cell as "".'
        ) from None


def _quotes_are_sound(text: TextIO, file: str, first: int, dialect: dict[str, Any]) -> bool:
    """Most programs write TSV with no quoting, and then a quote is an ordinary character."""
    try:
        rows = _rows(text, file, first, dialect)
        width = len(next(rows).cells)
        # A cell that holds whole rows began at one stray quote and ended at another.
        return not any(
            "\n" in cell and cell.count("\t") >= max(width - 1, 1) for _, cells in rows for cell in cells
        )
    except DataError:
        return False
