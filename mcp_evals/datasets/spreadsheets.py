"""XLSX."""

import datetime
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import Any

from mcp_evals.datasets import tables
from mcp_evals.datasets.columns import Columns, DataRow
from mcp_evals.datasets.stray_rows import is_blank
from mcp_evals.datasets.tables import Row
from mcp_evals.support.delegation import delegated
from mcp_evals.support.errors import DataError
from mcp_evals.support.text import listing, show

_ESCAPED_CONTROL = re.compile(r"_x(00[01][0-9A-Fa-f])_")
_BATCH_ROWS = 500


class _FormulaError(str):
    """The text of a cell whose formula failed, such as #N/A."""


def read(path: Path, columns: Columns, sheet: str | None) -> Iterator[DataRow]:
    """The rows of the named sheet, or else of the one visible sheet that has the input's column."""
    rows, place = _table(path, columns, sheet), f"{path.name}, row "
    for record in tables.records(next(rows), rows, columns, place, "Give that column a name in the header."):
        layout = columns.layout(record, place)
        is_case = any(not is_blank(record.cells[key]) for key in layout.input_keys)
        for key, cell in record.cells.items():
            if type(cell) is not _FormulaError:
                continue
            if is_case and key in (*layout.input_keys, *layout.expected_keys):
                raise DataError(
                    f"{place}{record.number} has the error {cell} as its {key}. Mend the formula."
                )
            record.cells[key] = str(cell)
        yield record


@delegated()
def _table(path: Path, columns: Columns, sheet: str | None) -> Iterator[Row]:
    """The header, then the rows below it."""
    rows = _rows_of_workbook(path, columns, sheet)
    try:
        while True:
            # openpyxl warns about styles. Only its own work is silenced, not the caller's between batches.
            with warnings.catch_warnings(action="ignore"):
                batch = list(islice(rows, _BATCH_ROWS))
            if not batch:
                return
            yield from batch
    except DataError:
        raise
    except Exception as problem:
        raise DataError(
            f"{path.name} is not a readable XLSX file ({problem}). Save it again as .xlsx or CSV."
        ) from None


def _rows_of_workbook(path: Path, columns: Columns, sheet: str | None) -> Iterator[Row]:
    import openpyxl

    with path.open("rb") as file, path.open("rb") as again:
        # Read twice: only the second view tells an empty cell from a formula that was never calculated.
        values = openpyxl.load_workbook(file, read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(again, read_only=True)
        with closing(values), closing(formulas):
            sheets = {
                page.title: _rows(page, formulas[page.title], path.name)
                for page in values.worksheets
                if page.title == sheet or (sheet is None and page.sheet_state == "visible")
            }
            if not sheets:
                raise DataError(
                    f"{path.name} has no sheet {show(sheet)}. Its sheets are {listing(values.sheetnames)}."
                )
            yield from _chosen(sheets, columns, path.name)


def _chosen(sheets: dict[str, Iterator[Row]], columns: Columns, file: str) -> Iterator[Row]:
    """The one sheet that has the input's column, from its header on."""
    heads = {title: list(islice(rows, tables.HEAD_ROWS)) for title, rows in sheets.items()}
    headers = {title: tables.find_header(head, columns) for title, head in heads.items()}
    with_cases = [title for title, header in headers.items() if header.fit.known_names]
    if len(with_cases) > 1:
        raise DataError(
            f"{file} has cases on the sheets {listing(with_cases)}. "
            f"Name one, as in sheet={show(with_cases[0])}."
        )
    title = max(headers, key=lambda name: headers[name].fit)
    if not headers[title].fit.filled_cells:
        raise DataError(f"{file} is empty. It needs a header row, then a row for each case.")
    return chain(heads[title][headers[title].place :], sheets[title])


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
            yield Row(number, row + [""] * (width - len(row)))


def _cell(cell: Any) -> Any:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return _FormulaError(value)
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
