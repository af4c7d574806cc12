"""Picks the reader for a data file."""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from mcp_evals.core.case import Case
from mcp_evals.core.context import UNTRACKED, current_run
from mcp_evals.datasets import delimited, documents
from mcp_evals.datasets.columns import Columns, DataRow
from mcp_evals.datasets.formats.known import Format, format_of
from mcp_evals.datasets.paths import Cells
from mcp_evals.datasets.stray_rows import without_stray_rows
from mcp_evals.support import limits
from mcp_evals.support.encodings import open_text
from mcp_evals.support.errors import DataError

FORMATS = {
    **{name: name for name in ("csv", "tsv", "json", "jsonl", "xlsx", "yaml", "parquet")},
    "tab": "tsv",
    "txt": "tsv",
    "ndjson": "jsonl",
    "xlsm": "xlsx",
    "yml": "yaml",
    "pq": "parquet",
}
_SIGNATURES = {b"PK\x03\x04": "xlsx", b"PAR1": "parquet"}
_TABLES = ("csv", "tsv", "xlsx", "parquet")
# What stands between a file's name and a record's number in a message. For the rest it is a colon.
_UNITS = {"json": ", item ", "yaml": ", item ", "xlsx": ", row ", "parquet": ", row "}
_ROWS_THAT_SHOW_THE_FORMAT = 20


@dataclass
class DataFile:
    """The arguments of `Dataset.from_file`."""

    path: Path
    columns: Columns
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    files: Sequence[str] = ()

    def cases(self) -> Iterator[Case]:
        """The file's cases, read as they are asked for. The current run notes that it depends on the file."""
        _note_as_data(self.path)
        columns, records = self.columns_and_records()
        unit = _UNITS.get(self._kind(), ":")
        if self.files:
            from mcp_evals.datasets.file_cases import with_files

            records = with_files(records, self.files, self.path, unit)
        return columns.cases(records, self.path.name, unit)

    def columns_and_records(self) -> tuple[Columns, Iterator[DataRow]]:
        """The columns to read, with those that the file's format settles, and the records that are cases."""
        kind, columns = self._kind(), self.columns
        place = self.path.name + _UNITS.get(kind, ":")
        known, head, records = self.recognised()
        # A small text file cannot hold a large case, and the others are compressed.
        if kind in _SIGNATURES.values() or self.path.stat().st_size > limits.RECORD_BYTES // 3:
            records = _bounded(records, place)
        if known:
            columns = known.completed(columns, head)
            records = known.extended(records, columns, place)
        if kind in _TABLES:
            records = without_stray_rows(records, columns, place, _warn)
        return columns, records

    def recognised(self) -> tuple[Format | None, list[Cells], Iterator[DataRow]]:
        """The file's format if it is a known one, the rows that show it, and all the records."""
        records = self.records()
        head = list(islice(records, _ROWS_THAT_SHOW_THE_FORMAT))
        known = format_of([record.cells for record in head])
        answers = self.path.parent / (known.answers_folder if known else "") / self.path.name
        if answers != self.path and answers.is_file():
            _note_as_data(answers)
            by_id = {str(cells.get("id")): cells for _, cells in DataFile(answers, self.columns).records()}
            records = (
                DataRow(number, by_id.get(str(cells.get("id")), {}) | cells)
                for number, cells in chain(head, records)
            )
            head = list(islice(records, _ROWS_THAT_SHOW_THE_FORMAT))
        return known, [record.cells for record in head], chain(head, records)

    def records(self) -> Iterator[DataRow]:
        """The file's rows or items, before any column is given a role."""
        kind = self._kind()
        if kind == "xlsx":
            from mcp_evals.datasets import spreadsheets

            return spreadsheets.read(self.path, self.columns, self.sheet)
        if kind == "parquet":
            from mcp_evals.datasets import parquet

            return parquet.read(self.path)
        return self._text_records(kind)

    def _text_records(self, kind: str) -> Iterator[DataRow]:
        name = self.path.name
        with open_text(self.path, self.encoding, _warn) as text:
            if kind == "json":
                yield from documents.json_items(text, name)
            elif kind == "jsonl":
                yield from documents.json_lines(text, name)
            elif kind == "yaml":
                from mcp_evals.datasets import yaml_files

                yield from yaml_files.read(text, name)
            else:
                usual_separator = "\t" if kind == "tsv" else ","
                yield from delimited.read(text, name, self.columns, self.delimiter, usual_separator)

    def _kind(self) -> str:
        try:
            with self.path.open("rb") as file:
                start = file.read(4)
        except OSError as problem:
            if self.path.is_dir():
                raise DataError(f"{self.path} is a folder. For its files, use Dataset.from_folder.") from None
            raise DataError(f"Cannot read {self.path}: {problem.strerror}. Name a readable file.") from None
        if start == b"\xd0\xcf\x11\xe0":
            raise DataError(
                f"{self.path.name} is an old or password-protected Excel file. Save it as plain .xlsx or CSV."
            )
        if start[:2] == b"\x1f\x8b":
            raise DataError(f"{self.path.name} is compressed with gzip. Unpack it first.")
        kind = _SIGNATURES.get(start) or FORMATS.get((self.format or self.path.suffix).lstrip(".").lower())
        if kind is None:
            formats = ", ".join(dict.fromkeys(FORMATS.values()))
            raise DataError(
                f'Cannot tell the format of {self.path.name}. Pass format="csv", or another of {formats}.'
            )
        return kind


def _bounded(records: Iterator[DataRow], place: str) -> Iterator[DataRow]:
    for record in records:
        # The quickest way to measure nested values in bytes.
        if len(pickle.dumps(record.cells)) > limits.RECORD_BYTES:
            raise documents.too_large(f"{place}{record.number}")
        yield record


def _note_as_data(path: Path) -> None:
    if (run := current_run()) and not UNTRACKED.get():
        run.data_files.add(str(path))


def _warn(message: str) -> None:
    if (run := current_run()) and not UNTRACKED.get():
        run.warn(message)
