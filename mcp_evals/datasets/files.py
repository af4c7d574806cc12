"""Picks the reader for a data file."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mcp_evals.core.case import Case
from mcp_evals.core.context import UNTRACKED, current_run
from mcp_evals.core.errors import DataError
from mcp_evals.datasets import delimited, documents
from mcp_evals.datasets.columns import Columns, Record
from mcp_evals.datasets.encodings import open_text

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


@dataclass
class DataFile:
    path: Path
    columns: Columns
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None

    def cases(self) -> Iterator[Case]:
        kind = self._kind()
        if (run := current_run()) and not UNTRACKED.get():
            run.data_files.add(str(self.path))
        unit = {"json": ", item ", "yaml": ", item ", "xlsx": ", row ", "parquet": ", row "}.get(kind, ":")
        return self.columns.cases(self.records(kind), self.path.name, unit)

    def records(self, kind: str | None = None) -> Iterator[Record]:
        kind, name = kind or self._kind(), self.path.name
        if kind in ("xlsx", "parquet"):
            from mcp_evals.datasets import binary

            yield from (
                binary.xlsx(self.path, self.columns, self.sheet)
                if kind == "xlsx"
                else binary.parquet(self.path)
            )
            return
        with open_text(self.path, self.encoding) as text:
            if kind in ("csv", "tsv"):
                yield from delimited.read(
                    text, name, self.columns, self.delimiter, "\t" if kind == "tsv" else ","
                )
            else:
                yield from {
                    "json": documents.json_items,
                    "jsonl": documents.json_lines,
                    "yaml": documents.yaml_items,
                }[kind](text, name)

    def _kind(self) -> str:
        try:
            with self.path.open("rb") as file:
                start = file.read(4)
        except OSError as problem:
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
