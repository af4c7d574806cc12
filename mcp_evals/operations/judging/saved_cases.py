"""Writes a note or a correction to a dataset file as a case, so that later runs test it."""

import codecs
import csv
import io
import json
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, Self

from mcp_evals.core.case import ABSENT
from mcp_evals.datasets.columns import USUAL, fold
from mcp_evals.project.root import relative
from mcp_evals.store.records import CaseRecord, RunRecord
from mcp_evals.support.errors import UsageError
from mcp_evals.support.redaction import REDACTED, redact_all
from mcp_evals.support.storable import CUT_MARK, canonical, encode, valid_text
from mcp_evals.support.text import as_text, listing

Row = dict[str, Any]
# What history keeps in the place of something that it does not hold whole.
_STAND_INS = (CUT_MARK, REDACTED, '"$file":')
_SUFFIXES = (".jsonl", ".ndjson", ".json", ".csv", ".tsv")
_ELSEWHERE = "Save to another file, such as reviewed.jsonl, and add that to the eval's data."


@dataclass
class NewCase:
    """A case to save. `expected` is what it had, and `correction` is what a person put in its place."""

    input: Any
    expected: Any = ABSENT
    metadata: Any = None
    id: str | None = None
    correction: Any = ABSENT
    note: str | None = None
    # A person has found this model-labelled case right.
    is_confirmed: bool = False

    @classmethod
    def from_stored(cls, case: CaseRecord) -> Self:
        """The case as a run had it."""
        return cls(case.input, case.expected if case.has_expected else ABSENT, case.metadata, case.id)


class _Document(Protocol):
    """A dataset file's rows, and a way to write it again with as little changed as its format allows."""

    rows: list[Row]

    def text_with(self, index: int, row: Row) -> str:
        """The whole file with that row replaced, or added if the index is past the end."""


def save_case(path: Path, case: NewCase, root: Path) -> str:
    """Add the case to a JSONL, JSON, CSV or TSV file, or update its row there. Returns what was done."""
    _check_whole(case)
    shown = relative(root, path)
    try:
        content = path.read_bytes() if path.exists() else b""
        document = _read(path, content.decode("utf-8-sig"))
        index, row = _row_for(case, document, shown)
        mark = codecs.BOM_UTF8 if content.startswith(codecs.BOM_UTF8) else b""
        _replace(path, mark + valid_text(document.text_with(index, row)).encode())
    except OSError as problem:
        raise UsageError(f"Cannot write {shown}: {problem.strerror}. Name another file.") from None
    except UsageError:
        raise
    except (ValueError, csv.Error) as problem:
        raise UsageError(f"{shown} cannot be read ({problem}), and was left as it is. {_ELSEWHERE}") from None
    return f"Updated its row in {shown}." if index < len(document.rows) else f"Added it to {shown}."


def file_of_draft(run: RunRecord, case: CaseRecord, root: Path) -> Path:
    """The dataset file of the run in which this model-labelled case still stands as the run had it."""
    as_run = NewCase.from_stored(case)
    for name in (name for name in run.code if Path(name).suffix.lower() in _SUFFIXES):
        with suppress(OSError, ValueError, csv.Error):
            document = _read(root / name, (root / name).read_text(encoding="utf-8-sig"))
            index, row = _row_for(as_run, document, name)
            is_unedited = not case.has_expected or as_text(case.expected) in map(as_text, row.values())
            if index < len(document.rows) and "labelled_by" in row and is_unedited:
                return root / name
    raise UsageError(
        "No dataset file of that run has this case as it was then. Run the eval again, or set the case's "
        '"labelled_by" to "person" by hand.'
    )


def why_untested(run: RunRecord, path: Path | None, root: Path) -> str | None:
    """Why later runs of this eval would not test a correction that is saved to that file, or to none."""
    if path is None:
        return "A correction is kept with its case. Runs test it only once it is in the eval's data."
    if (shown := relative(root, path)) in run.code:
        return None
    return f"Run {run.id} did not read {shown}. Add that file to the eval's data, so that later runs test it."


def _check_whole(case: NewCase) -> None:
    if case.input is ABSENT:
        raise UsageError("The input of that call was not kept, so it cannot become a case.")
    is_transcript = isinstance(case.input, dict) and "transcript" in case.input and "session" in case.input
    if is_transcript or any(mark in encode(case.input) for mark in _STAND_INS):
        raise UsageError(
            "History does not hold this input as it was: it is a file or a log, was too long, or held a key. "
            "Add the case to the dataset by hand."
        )


def _replace(path: Path, content: bytes) -> None:
    """In one step, so that a crash cannot leave half a dataset."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}")
    try:
        draft.write_bytes(content)
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _row_for(case: NewCase, document: _Document, shown: str) -> tuple[int, Row]:
    """Where the case goes and what its row holds, in the file's own columns."""
    rows, cells_are_text = document.rows, isinstance(document, _Table)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    if isinstance(document, _Table):
        columns = document.header
    input_column, expected_column = _usual("input", columns), _usual("expected", columns)
    as_cell = as_text if cells_are_text else canonical
    index = _index_of(case, rows, input_column, as_cell)
    if index is None and columns and not input_column:
        raise UsageError(
            f"None of the columns of {shown} is known as the input: {listing(columns)}. {_ELSEWHERE}"
        )
    if index is None:
        if cells_are_text and not isinstance(case.input, str):
            raise UsageError(f"This input is not text, and a table would turn it into text. {_ELSEWHERE}")
        index, row = len(rows), {input_column or "input": case.input}
        if case.expected is not ABSENT:
            row[expected_column or "expected"] = case.expected
        if id_column := _usual("id", columns):
            taken = any(str(other.get(id_column)) == case.id for other in rows)
            row[id_column] = "" if taken or not case.id else case.id
        metadata = case.metadata if isinstance(case.metadata, dict) else {}
        row |= {
            key: value
            for key, value in metadata.items()
            if key not in row and (key in columns or not cells_are_text)
        }
    else:
        row = dict(rows[index])
        if case.correction is not ABSENT and case.expected is not ABSENT:
            expected_column = _column_holding(case.expected, row, expected_column, as_cell, shown)
    if case.correction is not ABSENT:
        row[expected_column or "expected"] = redact_all(case.correction)
    if case.is_confirmed:
        row["labelled_by"] = "person"
    if case.note:
        row[next((column for column in columns if fold(column) == "note"), "note")] = redact_all(case.note)
    return index, row


def _usual(role: str, columns: list[str]) -> str | None:
    by_folded_name = {fold(column): column for column in columns}
    return next((by_folded_name[fold(name)] for name in USUAL[role] if fold(name) in by_folded_name), None)


def _index_of(
    case: NewCase, rows: list[Row], input_column: str | None, as_cell: Callable[[Any], str]
) -> int | None:
    """The row that this case came from. The eval may name any column as the input, or several."""
    wanted = as_cell(case.input)

    def holds_input(row: Row) -> bool:
        if input_column and input_column in row and as_cell(row[input_column]) == wanted:
            return True
        if isinstance(case.input, dict) and case.input and case.input.items() <= row.items():
            return True
        return not input_column and any(as_cell(cell) == wanted for cell in row.values())

    found = [index for index, row in enumerate(rows) if holds_input(row)]
    with_its_id = [index for index in found if str(case.id) in map(str, rows[index].values())]
    if len(found) > 1 and len(with_its_id) != 1:
        raise UsageError(
            f"{len(found)} rows of that file have this input, and no id tells them apart. {_ELSEWHERE}"
        )
    return next(iter(with_its_id or found), None)


def _column_holding(
    expected: Any, row: Row, usual: str | None, as_cell: Callable[[Any], str], shown: str
) -> str:
    """The column from which the eval took its expectation."""
    holding = [column for column, cell in row.items() if as_cell(cell) == as_cell(expected)]
    if usual and (usual in holding or not holding):
        return usual
    if len(holding) != 1:
        raise UsageError(
            f"It is not clear which column of {shown} holds the expected value. Edit it by hand."
        )
    return holding[0]


def _read(path: Path, text: str) -> _Document:
    suffix = path.suffix.lower()
    if suffix in (".jsonl", ".ndjson"):
        return _JsonLines(text)
    if suffix == ".json":
        return _JsonList(text)
    if suffix in (".csv", ".tsv"):
        return _Table(text, "," if suffix == ".csv" else "\t")
    raise UsageError(
        f"A case can be saved to a .jsonl, .json, .csv or .tsv file, not {path.name}. {_ELSEWHERE}"
    )


def _objects(items: Any) -> list[Row]:
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise ValueError("it is not a list of objects")
    return items


def _line_end(text: str) -> str:
    return "\r\n" if text.partition("\n")[0].endswith("\r") else "\n"


class _JsonLines:
    def __init__(self, text: str) -> None:
        self._end = _line_end(text)
        self._lines = text.removesuffix(self._end).split(self._end) if text else []
        self._filled = [number for number, line in enumerate(self._lines) if line.strip()]
        self.rows = _objects([json.loads(self._lines[number]) for number in self._filled])

    def text_with(self, index: int, row: Row) -> str:
        lines = list(self._lines)
        number = self._filled[index] if index < len(self.rows) else len(lines)
        lines[number : number + 1] = [json.dumps(row, ensure_ascii=False)]
        return "".join(line + self._end for line in lines)


class _JsonList:
    def __init__(self, text: str) -> None:
        self.rows = _objects(json.loads(text.strip() or "[]"))

    def text_with(self, index: int, row: Row) -> str:
        return (
            json.dumps([*self.rows[:index], row, *self.rows[index + 1 :]], ensure_ascii=False, indent=2)
            + "\n"
        )


class _Table:
    def __init__(self, text: str, usual_separator: str) -> None:
        self._end = _line_end(text)
        self._separator = max((usual_separator, ",", ";", "\t"), key=text.partition("\n")[0].count)
        lines = list(csv.reader(io.StringIO(text, newline=""), delimiter=self._separator, strict=True))
        self.header, *body = [cells for cells in lines if cells] or [[]]
        if len(set(self.header)) < len(self.header) or any(len(cells) != len(self.header) for cells in body):
            raise ValueError("its first line does not name each column once")
        self.rows: list[Row] = [dict(zip(self.header, cells, strict=True)) for cells in body]

    def text_with(self, index: int, row: Row) -> str:
        header = list(dict.fromkeys([*self.header, *row]))
        written = io.StringIO()
        writer = csv.DictWriter(written, header, delimiter=self._separator, lineterminator=self._end)
        writer.writeheader()
        cells = {column: as_text(value) for column, value in row.items()}
        writer.writerows([*self.rows[:index], cells, *self.rows[index + 1 :]])
        return written.getvalue()
