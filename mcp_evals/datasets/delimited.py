"""CSV and TSV, with the separator found from the header."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, TextIO

from mcp_evals.core import limits
from mcp_evals.core.errors import DataError
from mcp_evals.datasets import tables
from mcp_evals.datasets.columns import Columns, Record
from mcp_evals.datasets.documents import bounded_lines
from mcp_evals.datasets.tables import Row

_SEPARATORS = (",", ";", "\t", "|")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*$', re.IGNORECASE)


def read(text: TextIO, file: str, columns: Columns, delimiter: str | None, usual: str) -> Iterator[Record]:
    if delimiter is not None and len(delimiter) != 1:
        raise DataError(f'delimiter= is one character, such as ";" or "\\t", not {delimiter!r}.')
    csv.field_size_limit(max(csv.field_size_limit(), limits.RECORD_BYTES))
    lines = list(islice(bounded_lines(text, file), tables.HEAD_ROWS))
    declared = _DECLARED.match(lines[0].rstrip("\n")) if lines else None
    delimiter = delimiter or (declared[1] if declared else None)
    found = [
        (separator, *_header(lines, separator, columns))
        for separator in ([delimiter] if delimiter else (usual, *_SEPARATORS))
    ]
    separator, merit, header = max(found, key=lambda candidate: candidate[1])
    if not merit[1]:
        raise DataError(f"{file} is empty. It needs a header row, then a row for each case.")
    # Typed by hand with a space after each separator, which is then no part of the cells.
    spaced = len(header[1]) > 1 and lines[header[0] - 1].count(separator + " ") >= len(header[1]) - 1
    dialect: dict[str, Any] = {"delimiter": separator, "skipinitialspace": spaced, "strict": True}
    if separator == "\t" and not _quotes_are_sound(text, file, header[0], dialect):
        dialect["quoting"] = csv.QUOTE_NONE
    rows = _rows(text, file, header[0], dialect)
    advice = f"Put quotes round a cell that holds {separator!r}, or pass the right delimiter=."
    yield from tables.records(next(rows), rows, columns, file, ":", advice)


def _header(lines: list[str], separator: str, columns: Columns) -> tuple[tuple[int, int], Row]:
    head: list[Row] = []
    with suppress(csv.Error):
        head.extend(_numbered(lines, 1, {"delimiter": separator, "skipinitialspace": True}))
    head = [row for row in head if not _DECLARED.match(lines[row[0] - 1].rstrip("\n"))] or [(1, [])]
    merit, index = tables.find_header(head, columns)
    return merit, head[index]


def _numbered(lines: Iterable[str], first: int, dialect: dict[str, Any]) -> Iterator[Row]:
    reader, number = csv.reader(lines, **dialect), first
    for cells in reader:
        yield number, cells
        number = first + reader.line_num


def _rows(text: TextIO, file: str, first: int, dialect: dict[str, Any]) -> Iterator[Row]:
    text.seek(0)
    last: Row = (first - 1, [])
    try:
        for last in _numbered(islice(bounded_lines(text, file), first - 1, None), first, dialect):
            yield last
    except csv.Error as problem:
        number = last[0] + 1 + sum(cell.count("\n") for cell in last[1])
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
        width = len(next(rows)[1])
        # A cell that holds whole rows began at one stray quote and ended at another.
        return not any(
            "\n" in cell and cell.count("\t") >= max(width - 1, 1) for _, cells in rows for cell in cells
        )
    except DataError:
        return False
