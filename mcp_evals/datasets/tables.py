"""What CSV files and spreadsheets share: a header somewhere near the top, then rows."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from mcp_evals.datasets.columns import Columns, DataRow
from mcp_evals.datasets.formats.known import FORMATS
from mcp_evals.datasets.stray_rows import INVISIBLE, is_blank, starts_with_total
from mcp_evals.support.errors import DataError
from mcp_evals.support.text import show

# How far down a header may stand.
HEAD_ROWS = 50


class Row(NamedTuple):
    """A row's cells in their order, with its line or row number."""

    number: int
    cells: Sequence[Any]


class HeaderFit(NamedTuple):
    """How much a row looks like the header. A greater one fits better."""

    known_names: int
    filled_cells: int

    def beats(self, earlier: "HeaderFit") -> bool:
        """A later row of data may say "question" too, so only a title, a lone cell, gives way to it."""
        if self.known_names != earlier.known_names:
            return self.known_names > earlier.known_names
        return earlier.filled_cells < min(self.filled_cells, 2)


class Header(NamedTuple):
    """The likeliest header, and its place among the rows that were searched."""

    fit: HeaderFit
    place: int


def filled(cells: Sequence[Any]) -> int:
    """How many of the cells are not blank."""
    return sum(not is_blank(cell) for cell in cells)


def find_header(head: Sequence[Row], columns: Columns) -> Header:
    """The row that names the most roles. If none names the input, the first with several cells."""
    best = Header(HeaderFit(0, 0), 0)
    for place, row in enumerate(head):
        fit = HeaderFit(columns.recognised(row.cells), filled(row.cells))
        if fit.beats(best.fit):
            best = Header(fit, place)
    return best


def records(header: Row, rows: Iterator[Row], columns: Columns, place: str, advice: str) -> Iterator[DataRow]:
    """The rows by column name. `place` precedes a row's number in an error, and `advice` mends a long row."""
    names = [str(cell).strip(INVISIBLE) for cell in header.cells]
    while names and not names[-1]:
        names.pop()
    unnamed = [f"column_{position}" for position, name in enumerate(names, 1) if not name]
    keys = [name or f"column_{position}" for position, name in enumerate(names, 1)]
    where, width = f"{place}{header.number}", len(keys)
    head = list(islice(rows, HEAD_ROWS))
    columns.check_not_a_case(header.cells, [row.cells for row in head], where)
    # A known format has its own name for the input, and columns that the header does not show.
    if not any(known.has_signs(keys) for known in FORMATS):
        columns.check_header(keys, where)
    if twice := next((key for key in keys if keys.count(key) > 1), None):
        raise DataError(f"{where} has two columns named {show(twice)}. Rename one.")
    for number, cells in chain(head, rows):
        if not cells or (is_blank(cells[0]) and not filled(cells)):
            continue
        # The end of a table that was copied from a chat.
        if len(cells) == 1 < width and cells[0] == "```":
            continue
        if len(cells) > width and filled(cells[width:]):
            raise DataError(f"{place}{number} has {len(cells)} fields, but the header has {width}. {advice}")
        if len(cells) < width and columns.recognised(keys) and not columns.recognised(keys[: len(cells)]):
            if not starts_with_total(cells):
                raise DataError(
                    f"{place}{number} has {len(cells)} of the header's {width} fields, and lacks the input. "
                    "Complete that row, or remove it."
                )
            cells = [*cells, *[""] * (width - len(cells))]
        # Files that were joined repeat their header.
        if (
            len(cells) >= width > 1
            and cells[1] == header.cells[1]
            and [str(cell).strip(INVISIBLE) for cell in cells[:width]] == names
        ):
            continue
        by_name = dict(zip(keys, cells, strict=False))
        for key in unnamed:
            if by_name.get(key) == "":
                del by_name[key]
        yield DataRow(number, by_name)
