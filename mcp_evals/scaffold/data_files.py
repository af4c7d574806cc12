"""Looks into a data file to see which columns a function should be given, and checked against."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from mcp_evals.core.errors import DataError, EvalsError
from mcp_evals.core.project import relative
from mcp_evals.core.text import as_text, listing
from mcp_evals.datasets.columns import USUAL, Columns, fold
from mcp_evals.datasets.files import FORMATS, DataFile
from mcp_evals.engine.discover import project_files
from mcp_evals.scaffold.functions import Function

_INPUT_NAMES = (*USUAL["input"], "text", "prompt", "query", "message", "sentence", "content", "body")
_EXPECTED_NAMES = (
    *USUAL["expected"],
    "label",
    "category",
    "intent",
    "class",
    "target",
    "ground_truth",
    "reference",
    "gold",
    "output",
    "response",
)
_BOOKKEEPING = ("id", "purpose", "metadata", "tags", "note", "notes", "source", "split", "column_1")


@dataclass
class Mapping:
    path: Path
    # The column for each parameter, or under "" the one column that is the whole input.
    inputs: dict[str, str]
    expected: str | list[str] | None
    rows: list[dict[str, Any]]

    @property
    def expectations(self) -> list[Any]:
        return (
            [row[self.expected] for row in self.rows if self.expected in row]
            if isinstance(self.expected, str)
            else []
        )

    @property
    def holds_labels(self) -> bool:
        values = [as_text(value) for value in self.expectations]
        return bool(values) and len(set(values)) <= 0.6 * len(values) and max(map(len, values)) <= 80


class _AnyColumns(Columns):
    def check_header(self, header: Sequence[str], where: str) -> None:
        """Every header will do, since finding the columns is the point."""


def _first_rows(path: Path, count: int) -> list[dict[str, Any]]:
    return [record.cells for record in islice(DataFile(path, _AnyColumns(None, None, None)).records(), count)]


def map_columns(path: Path, function: Function | None, input: str = "", expected: str = "") -> Mapping:
    rows = _first_rows(path, 500)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    if not columns:
        raise DataError(f"{path.name} has no rows. Add some, or leave data out to get cases to fill in.")

    def named(*names: str, among: Sequence[str] = columns) -> str | None:
        return next((column for name in names for column in among if fold(column) == fold(name)), None)

    for given in (input, expected):
        if given and not named(given):
            raise DataError(f"{path.name} has no column {given!r}. Its columns are {listing(columns, 40)}.")
    wanted = wanted_inputs(function)
    free = [column for column in columns if column != named(expected)]
    inputs = {name: column for name in wanted if (column := named(name, among=free))}
    if (
        len(wanted) <= 1
        or input
        or (not inputs and isinstance(rows[0].get(named(*_INPUT_NAMES) or ""), dict))
    ):
        plain = (
            [column for column in free if not named(*_BOOKKEEPING, *_EXPECTED_NAMES, among=[column])]
            or free
            or columns
        )
        longest = max(plain, key=lambda column: sum(len(as_text(row.get(column, ""))) for row in rows))
        whole = named(input, *wanted[:1], *_INPUT_NAMES, among=free) or longest
        inputs = (
            {"": whole}
            if len(wanted) <= 1 or isinstance(rows[0].get(whole), dict)
            else {**inputs, wanted[0]: whole}
        )
    elif len(lacking := [name for name in wanted if name not in inputs]) == 1 and (
        usual := named(*_INPUT_NAMES, among=[c for c in free if c not in inputs.values()])
    ):
        inputs[lacking[0]] = usual
    if "" not in inputs and (lacking := [name for name in wanted if name not in inputs]):
        raise DataError(
            f"{path.name} has no column for {listing(lacking)}. Its columns are {listing(columns, 40)}. "
            "Name them as the function's parameters."
        )
    rest = [column for column in columns if column not in inputs.values()]
    fields = [
        column
        for name in (function.returns.fields if function else ())
        if (column := named(name, among=rest))
    ]
    others = [column for column in rest if not named(*_BOOKKEEPING, among=[column])]
    chosen = (
        named(expected, *USUAL["expected"], among=rest)
        or fields
        or named(*_EXPECTED_NAMES, among=rest)
        or (others[0] if len(others) == 1 else None)
    )
    if chosen is None and others:
        raise DataError(
            f"Which column of {path.name} holds the right answer: "
            f"{listing(others, 40)}? Name it with expected."
        )
    return Mapping(path, inputs, chosen, rows)


def wanted_inputs(function: Function | None) -> list[str]:
    """The function's required parameters, or the fields of its one parameter if that is a record."""
    required = function.required if function else []
    return (
        required[0].type.fields
        if len(required) == 1 and required[0].type.kind == "record"
        else [p.name for p in required]
    )


def likely_datasets(root: Path) -> Iterator[str]:
    """Files that read as tables of two or more columns, each with its columns."""
    suffixes = {f".{name}" for name in FORMATS if name != "txt"}
    for path in islice((path for path in project_files(root) if path.suffix.lower() in suffixes), 60):
        try:
            # Formats that are read whole are left alone when they are large.
            small = path.suffix in (".csv", ".tsv", ".jsonl") or path.stat().st_size < 2_000_000
            rows = _first_rows(path, 2) if small and path.resolve().is_relative_to(root) else []
        except (EvalsError, OSError):
            continue
        if len(rows) == 2 and len(rows[0]) > 1:
            yield f"{relative(root, path)} ({listing(rows[0], 6)})"
