"""Looks into a data file to see which columns a function should be given, and checked against."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from mcp_evals.datasets.columns import USUAL, Columns, Layout, names_truth
from mcp_evals.datasets.file_cases import named_file
from mcp_evals.datasets.files import FORMATS, DataFile
from mcp_evals.datasets.paths import spelled_in as spelled_in
from mcp_evals.datasets.stray_rows import is_blank
from mcp_evals.project.discover import project_files
from mcp_evals.project.root import relative
from mcp_evals.scaffold import nested_columns, parts
from mcp_evals.scaffold.annotations import FILE_KINDS, Type
from mcp_evals.scaffold.data import EXPECTED_NAMES, INPUT_NAMES, ending, named
from mcp_evals.scaffold.data import Data as Data
from mcp_evals.scaffold.data import Wanted as Wanted
from mcp_evals.scaffold.format_columns import format_inputs, format_truth
from mcp_evals.support.errors import DataError, EvalsError
from mcp_evals.support.text import as_text, listing

SAMPLED_ROWS = 500
DATA_SUFFIXES = frozenset(f".{name}" for name in FORMATS if name != "txt")
_MOST_ROWS_READ = 200_000
_BOOKKEEPING = ("id", "purpose", "metadata", "tags", "note", "notes", "source", "split", "column_1")
_ID_NAME = re.compile(r"(?i:(?:^|[\W_])(?:id|uuid|uid)|^(?:key|no\.?|#))$|[a-z](?:Id|ID)$")
_MEDIA_SUFFIX = re.compile(r"(?i)\.(?:png|jpe?g|gif|webp|bmp|tiff?|pdf|wav|mp3|flac|ogg|docx)$")


def are_labels(values: Sequence[Any]) -> bool:
    """Whether a few short values recur."""
    texts = [as_text(value) for value in values]
    return bool(texts) and len(set(texts)) <= 0.6 * len(texts) and max(map(len, texts)) <= 80


class _AnyColumns(Columns):
    def __init__(self, input: list[str] | None = None, expected: str | None = None) -> None:
        # With a name for the right answer, no rival columns are asked about.
        super().__init__(input, expected or "expected", None)

    def names(self, role: str) -> Sequence[str]:
        return USUAL[role]

    def check_header(self, header: Sequence[str], where: str) -> None:
        """Every header will do, since finding the columns is the point."""

    def check_not_a_case(self, header: Sequence[Any], below: Sequence[Sequence[Any]], where: str) -> None:
        """`read_data_file` asks that, since it knows which column the user named."""


def first_rows(path: Path, count: int) -> list[dict[str, Any]]:
    """The file's first rows, whatever its columns are called."""
    return [record.cells for record in islice(DataFile(path, _AnyColumns()).records(), count)]


def read_data_file(root: Path, path: Path, wanted: Wanted) -> Data:
    """Choose the columns for the input, the right answer and the id, and those that name files."""
    known, _, records = DataFile(path, _AnyColumns()).recognised()
    rows = [record.cells for record in islice(records, SAMPLED_ROWS)]
    columns = list(dict.fromkeys(key for row in rows for key in row))
    if not columns:
        raise DataError(f"{path.name} has no rows. Add some, or leave data out to get cases to fill in.")
    data = Data(path, {}, None, list(map(known.with_made, rows)) if known else rows, format=known)
    is_table = data.cells_are_text or path.suffix.lower() in (".xlsx", ".xlsm")
    names = (wanted.input_column, *wanted.inputs, *INPUT_NAMES, *EXPECTED_NAMES)
    if is_table and not known and not named(columns, *names):
        below = [list(row.values()) for row in rows]
        Columns(None, None, None).check_not_a_case(columns, below, f"The first row of {path.name}")
    columns = nested_columns.opened(data, columns, wanted)
    naming_files = [column for column in columns if _names_files(root, data, column)]
    truth = parts.named(columns, wanted.expected_column)
    # No part of a nested right answer may be taken for the input.
    free = [
        column
        for column in columns
        if column != truth
        and not ("." in column and parts.named([column.partition(".")[0]], *EXPECTED_NAMES))
    ]
    if known:
        data.inputs = format_inputs(data, known, free, wanted)
    else:
        data.inputs = _input_columns(data, free or columns, naming_files, wanted)
    rest = [column for column in columns if column not in data.inputs.values()]
    if wanted.needs_expected or wanted.expected_column:
        data.expected = _expected_columns(data, rest, wanted)
    answers = list(data.expected.values()) if isinstance(data.expected, dict) else [data.expected]
    _read_whole(data, [column for column in rest if _ID_NAME.search(column) and column not in answers])
    nested_columns.add_to_rows(data, [*data.inputs.values(), *filter(None, answers)])
    for parameter, column in data.inputs.items():
        kind = wanted.inputs.get(parameter) or next(iter(wanted.inputs.values()), Type())
        takes_file = (kind.item or kind).kind in FILE_KINDS
        is_media = any(_MEDIA_SUFFIX.search(str(value)) for value in data.values(column))
        if column in naming_files and (takes_file or is_media):
            data.files.append(column)
    return data


def _names_files(root: Path, data: Data, column: str) -> bool:
    names: list[Any] = []
    for cell in data.values(column)[:20]:
        names += cell if isinstance(cell, list) else [cell]
    found = [
        name
        for name in names
        if isinstance(name, str) and (named_file(name, data.path.parent) or named_file(name, root))
    ]
    return 2 * len(found) > len(names)


def _input_columns(data: Data, free: list[str], naming_files: list[str], wanted: Wanted) -> dict[str, str]:
    parameters = list(wanted.inputs)
    by_name = {name: column for name in parameters if (column := named(free, name))}
    spare_files = [column for column in naming_files if column in free and column not in by_name.values()]
    for name, kind in wanted.inputs.items():
        if (kind.item or kind).kind in FILE_KINDS and name not in by_name and spare_files:
            by_name[name] = spare_files.pop(0)
    usual = named([column for column in free if column not in by_name.values()], *INPUT_NAMES)
    holds_all = not by_name and isinstance(data.rows[0].get(usual or ""), dict)
    if len(parameters) <= 1 or wanted.input_column or holds_all:
        matched = by_name.get(parameters[0]) if parameters else None
        whole = named(free, wanted.input_column) or matched or usual or _likeliest_input(data, free)
        record = whole.partition(".")[0]
        takes_dict = [kind.kind for kind in wanted.inputs.values()] == ["dict"]
        if takes_dict and not matched and not wanted.input_column and record in data.rows[0]:
            # The dataset takes the right answer out of a record that holds both.
            whole = record
        if len(parameters) <= 1 or isinstance(data.rows[0].get(whole), dict):
            return {"": whole}
        by_name[parameters[0]] = whole
    lacking = [name for name, kind in wanted.inputs.items() if name not in by_name and not kind.has_default]
    if not by_name and len(lacking) <= 1:
        # The record's other fields have defaults.
        return {next(iter(lacking or parameters)): usual or _likeliest_input(data, free)}
    if len(lacking) == 1 and usual and usual not in by_name.values():
        by_name[lacking.pop()] = usual
    if lacking:
        raise DataError(
            f"{data.path.name} has no column for {listing(lacking)}. Its columns are {listing(free, 40)}. "
            "Name them as the function's parameters."
        )
    return by_name


def _likeliest_input(data: Data, columns: list[str]) -> str:
    """The column with the most text, among those whose names suggest no other role."""
    plain = [
        column
        for column in columns
        if not named([column], *_BOOKKEEPING, *EXPECTED_NAMES) and not _ID_NAME.search(column)
    ]
    return max(plain or columns, key=lambda column: sum(len(as_text(cell)) for cell in data.values(column)))


def _expected_columns(data: Data, rest: list[str], wanted: Wanted) -> str | dict[str, str] | None:
    returns = wanted.returns
    if data.format:
        if column := format_truth(data, data.format, wanted):
            return column
        # Its other columns hold contexts and an earlier model's outputs.
        rest = [column for column in rest if names_truth(ending(column)) and data.values(column)]
    by_field = {name: column for name in returns.fields if (column := named(rest, name, f"expected {name}"))}
    usual = named(rest, wanted.expected_column, *USUAL["expected"])
    if not wanted.expected_column:
        # It raises if either of two columns may hold the right answer.
        endings = dict.fromkeys(map(ending, rest))
        Layout(Columns(None, None, None), tuple(endings), data.path.name)
    if usual and isinstance(spelled_in(data.rows[0].get(usual)), dict):
        return usual
    answer, sources = parts.answer_field(returns), parts.sources_field(returns)
    if answer and sources:
        answer_column = usual or by_field.get(answer) or named(rest, *EXPECTED_NAMES)
        sources_column = by_field.get(sources) or named(rest, *parts.SOURCE_NAMES)
        if answer_column and sources_column and answer_column != sources_column:
            return {answer: answer_column, sources: sources_column}
    if len(by_field) > 1 and not wanted.expected_column and (not usual or usual in by_field.values()):
        return by_field
    if column := usual or next(iter(by_field.values()), None) or named(rest, *EXPECTED_NAMES):
        return column
    if column := parts.named(rest, *(f"{name}.text" for name in EXPECTED_NAMES)):
        return column
    others = [column for column in rest if not named([column], *_BOOKKEEPING)]
    # A column such as doc_id may be what a search should find.
    without_ids = [column for column in others if not _ID_NAME.search(column)]
    if without_ids or returns.kind != "list":
        others = without_ids
    if len(others) > 1:
        raise DataError(
            f"Which column of {data.path.name} holds the right answer: {listing(others, 40)}? "
            "Name it with expected, or if none does, ask for the kind open."
        )
    return others[0] if others else None


def _read_whole(data: Data, id_columns: list[str]) -> None:
    """Count the cases, and find a column that tells all of them apart."""
    expected = data.expected if isinstance(data.expected, str) else None
    chosen = _AnyColumns(list(data.inputs.values()), expected)
    # This also raises for what the format does not understand, before an eval is written.
    records = DataFile(data.path, chosen).columns_and_records()[1]
    seen: dict[str, set[str]] = {column: set() for column in id_columns}
    rows, filled_ids = [], 0
    usual_id = named(id_columns, "id")
    for record in islice(records, _MOST_ROWS_READ):
        data.size += 1
        if data.size <= SAMPLED_ROWS:
            rows.append(record.cells)
        for column, values in seen.items():
            if not is_blank(cell := record.cells.get(column)):
                values.add(str(cell))
                filled_ids += column == usual_id
    data.rows = rows or data.rows
    unique = [column for column, values in seen.items() if len(values) == data.size]
    if usual_id and len(seen[usual_id]) == filled_ids:
        data.id = usual_id
    elif unique:
        data.id = unique[0]
    else:
        data.repeats_ids = usual_id is not None


def likely_datasets(root: Path) -> Iterator[str]:
    """Files that read as tables of two or more columns, each with its columns."""
    for path in islice((path for path in project_files(root) if path.suffix.lower() in DATA_SUFFIXES), 60):
        try:
            # Formats that are read whole are left alone when they are large.
            small = path.suffix in (".csv", ".tsv", ".jsonl") or path.stat().st_size < 2_000_000
            rows = first_rows(path, 2) if small and path.resolve().is_relative_to(root) else []
        except (EvalsError, OSError):
            continue
        if len(rows) == 2 and len(rows[0]) > 1:
            yield f"{relative(root, path)} ({listing(rows[0], 6)})"
