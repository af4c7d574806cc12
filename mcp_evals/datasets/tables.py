"""What CSV files and spreadsheets share: a header somewhere near the top, then rows."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from mcp_evals.core.errors import DataError
from mcp_evals.core.text import show
from mcp_evals.datasets.columns import Columns, Record

Row = tuple[int, Sequence[Any]]
# How far down a header may stand.
HEAD_ROWS = 50
_INVISIBLE = " \t\n\xa0\ufeff\u200b\x1a\0"


def filled(cells: Sequence[Any]) -> int:
    return sum(not isinstance(cell, str) or bool(cell.strip(_INVISIBLE)) for cell in cells)


def find_header(head: Sequence[Row], columns: Columns) -> tuple[tuple[int, int], int]:
    """The likeliest header's merit and index.

    Without one that names the input, the first of the widest rows.
    """
    best, index = (0, 0), 0
    for number, (_, cells) in enumerate(head):
        merit = (columns.recognised(cells), filled(cells))
        # A later row of data may say "question" too; only a title, a lone cell, gives way to it.
        if (
            merit[0] > best[0]
            if best[0] and best[1] > 1
            else (merit[0], min(merit[1], 2)) > (best[0], min(best[1], 2))
        ):
            best, index = merit, number
    return best, index


def records(
    header: Row, rows: Iterable[Row], columns: Columns, file: str, unit: str, advice: str
) -> Iterator[Record]:
    names = [str(cell).strip(_INVISIBLE) for cell in header[1]]
    while names and not names[-1]:
        names.pop()
    unnamed = [f"column_{place}" for place, name in enumerate(names, 1) if not name]
    keys = [name or f"column_{place}" for place, name in enumerate(names, 1)]
    where, width = f"{file}{unit}{header[0]}", len(keys)
    columns.check_header(keys, where)
    if twice := next((key for key in keys if keys.count(key) > 1), None):
        raise DataError(f"{where} has two columns named {show(twice)}. Rename one.")
    for number, cells in rows:
        if not cells or (not (cells[0] and str(cells[0]).strip(_INVISIBLE)) and not filled(cells)):
            continue
        if len(cells) > width and filled(cells[width:]):
            raise DataError(
                f"{file}{unit}{number} has {len(cells)} fields, but the header has {width}. {advice}"
            )
        if len(cells) < width and columns.recognised(keys) and not columns.recognised(keys[: len(cells)]):
            raise DataError(
                f"{file}{unit}{number} has {len(cells)} of the header's {width} fields, and lacks the input. "
                "Complete that row, or remove it."
            )
        # Files that were joined repeat their header.
        if (
            width > 1
            and len(cells) >= width
            and cells[1] == header[1][1]
            and [str(c).strip(_INVISIBLE) for c in cells[:width]] == names
        ):
            continue
        record = dict(zip(keys, cells, strict=False))
        for key in unnamed:
            if record.get(key) == "":
                del record[key]
        yield number, record
