"""XLSX and Parquet."""

import datetime
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from mcp_evals.core.errors import DataError
from mcp_evals.core.text import listing, show
from mcp_evals.datasets import tables
from mcp_evals.datasets.columns import Columns, Record
from mcp_evals.datasets.tables import Row

_ESCAPED_CONTROL = re.compile(r"_x(00[01][0-9A-Fa-f])_")


def xlsx(path: Path, columns: Columns, sheet: str | None) -> Iterator[Record]:
    import openpyxl

    try:
        with path.open("rb") as file, path.open("rb") as again, warnings.catch_warnings(action="ignore"):
            # Read twice: only the second view tells an empty cell from a formula that was never calculated.
            values = openpyxl.load_workbook(file, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(again, read_only=True)
            with closing(values), closing(formulas):
                rows = {
                    page.title: _rows(page, formulas[page.title], path.name)
                    for page in values.worksheets
                    if page.title == sheet or (sheet is None and page.sheet_state == "visible")
                }
                if not rows:
                    raise DataError(
                        f"{path.name} has no sheet {show(sheet)}. "
                        f"Its sheets are {listing(values.sheetnames)}."
                    )
                table = _chosen(rows, columns, path.name)
    except DataError:
        raise
    except Exception as problem:
        raise DataError(
            f"{path.name} is not a readable XLSX file ({problem}). Save it again as .xlsx or CSV."
        ) from None
    return tables.records(
        table[0], table[1:], columns, path.name, ", row ", "Give that column a name in the header."
    )


def _chosen(sheets: dict[str, Iterator[Row]], columns: Columns, file: str) -> list[Row]:
    """The one sheet that has the input's column, from its header on."""
    heads = {title: list(islice(rows, tables.HEAD_ROWS)) for title, rows in sheets.items()}
    found = {title: tables.find_header(head, columns) for title, head in heads.items()}
    fitting = [title for title, (merit, _) in found.items() if merit[0]]
    if len(fitting) > 1:
        raise DataError(
            f"{file} has cases on the sheets {listing(fitting)}. Name one, as in sheet={show(fitting[0])}."
        )
    title = max(found, key=lambda name: found[name][0])
    if not found[title][0][1]:
        raise DataError(f"{file} is empty. It needs a header row, then a row for each case.")
    return [*heads[title][found[title][1] :], *sheets[title]]


def _rows(values: Any, formulas: Any, file: str) -> Iterator[Row]:
    # Some programs record a wrong size for the sheet, which would cut it short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    width = 0
    for number, (cells, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=False), 1):
        for cell, source in zip(cells, written, strict=False):
            if cell.value is None and source.data_type == "f" and cell.data_type != "str":
                raise DataError(
                    f"{file}, cell {source.coordinate}, has a formula with no saved result. "
                    "Open and save the file in a spreadsheet."
                )
        row = [_cell(cell) for cell in cells]
        width = max(width, len(row))
        if tables.filled(row):
            yield number, row + [""] * (width - len(row))


def _cell(cell: Any) -> Any:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str):
        text = _ESCAPED_CONTROL.sub(lambda found: chr(int(found[1], 16)), value)
        return text.replace("\r\n", "\n")
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return str(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    # A number shown with leading zeros, such as a postcode, is that text.
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return value


def parquet(path: Path) -> Iterator[Record]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise DataError(
            f"Reading {path.name} needs the parquet extra. Run: {sys.executable} -m pip install pyarrow"
        ) from None
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            rows = (row for batch in file.iter_batches(2000) for row in batch.to_pylist())
            for number, row in enumerate(rows, 1):
                row.pop("__index_level_0__", None)
                if any(value is not None for value in row.values()):
                    yield number, row
    except (pyarrow.ArrowException, OSError) as problem:
        raise DataError(f"{path.name} is not a readable Parquet file ({problem}). Write it again.") from None
