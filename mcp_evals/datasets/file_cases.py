"""Cases that hold files: those in a folder, and those that a data file's columns name."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcp_evals.core.case import ABSENT, Case
from mcp_evals.core.context import current_run, untracked
from mcp_evals.core.file import File
from mcp_evals.datasets.columns import DataRow, find_column
from mcp_evals.datasets.paths import KeyPath
from mcp_evals.datasets.stray_rows import is_blank
from mcp_evals.support.decoding import read_text
from mcp_evals.support.errors import DataError, UsageError
from mcp_evals.support.text import did_you_mean, listing, show

# What operating systems and Python leave in folders, beside names that start with a dot.
_LITTER = frozenset(["thumbs.db", "desktop.ini", "__macosx", "__pycache__"])


@dataclass
class Folder:
    """The arguments of `Dataset.from_folder`."""

    path: Path
    glob: str = "**/*"
    expected: str | Callable[[File], Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.glob, str) or not self.glob or Path(self.glob).is_absolute():
            raise UsageError(f'glob= is a pattern inside the folder, such as "*.png", not {show(self.glob)}.')
        known = self.expected in (None, "folder") or callable(self.expected) or self._answer_suffix
        if not known:
            raise UsageError(
                'expected= is "folder", the suffix of a file beside each one such as ".json", or a function '
                f"of the file, not {show(self.expected)}."
            )

    @property
    def _answer_suffix(self) -> str | None:
        return self.expected if isinstance(self.expected, str) and self.expected.startswith(".") else None

    def paths(self) -> list[Path]:
        """The files that make cases, sorted by name. There is at least one."""
        if not self.path.is_dir():
            raise DataError(f"{self.path} is not a folder. For a file of cases, use Dataset.from_file.")
        try:
            found = sorted(filter(self._is_case, self.path.glob(self.glob)), key=lambda path: path.parts)
        except ValueError as problem:
            raise UsageError(f'glob={show(self.glob)} is no pattern ({problem}). Try "**/*.png".') from None
        if not found:
            raise DataError(
                f"No file in {self.path} matches {show(self.glob)}. It holds "
                f'{listing(sorted(os.listdir(self.path)), 8)}. To look in subfolders, start with "**/".'
            )
        return found

    def _is_case(self, path: Path) -> bool:
        if self._answer_suffix and path.name.endswith(self._answer_suffix):
            return False
        names = path.relative_to(self.path).parts
        return path.is_file() and not any(name.startswith(".") or name.lower() in _LITTER for name in names)

    def cases(self) -> Iterator[Case]:
        """A case for each file, with its place in the folder as metadata."""
        for path in self.paths():
            file, inside = File(path), path.relative_to(self.path)
            metadata = {"file": inside.as_posix()}
            if len(inside.parts) > 1:
                metadata["folder"] = inside.parent.as_posix()
            yield Case(file, self._expected_of(file), metadata)

    def _expected_of(self, file: File) -> Any:
        if callable(self.expected):
            return self.expected(file)
        if self.expected == "folder":
            return ABSENT if file.parent == self.path else file.parent.name
        if not self._answer_suffix:
            return ABSENT
        for answer in (
            file.with_suffix(self._answer_suffix),
            file.with_name(file.name + self._answer_suffix),
        ):
            if answer.is_file():
                return _answer_in(answer)
        return ABSENT


def _answer_in(path: Path) -> Any:
    # The answer is part of the data, so a change to it is no change of code.
    with untracked():
        text = read_text(path, DataError)
    if path.suffix.lower() != ".json":
        return text.rstrip("\n")
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as problem:
        raise DataError(f"{path.name} is not valid JSON ({problem}). Mend or remove it.") from None


def with_files(
    records: Iterable[DataRow], names: Sequence[str], data_file: Path, unit: str
) -> Iterator[DataRow]:
    """The records with a `File` in place of each path in the named columns."""
    unseen, record = dict.fromkeys(names), None
    for record in records:
        cells, where = record.cells, f"{data_file.name}{unit}{record.number}"
        for name in names:
            path = find_column(name, list(cells), where)
            if path and (replaced := _replaced(cells, path, data_file.parent, where)) is not None:
                cells = replaced
                unseen.pop(name, None)
        yield DataRow(record.number, cells)
    if unseen and record:
        name = next(iter(unseen))
        raise DataError(
            f"{data_file.name} has no column {show(name)}, which files= names."
            f"{did_you_mean(name, record.cells)} Its columns are {listing(record.cells, 40)}."
        )


def _replaced(cells: Any, path: KeyPath, folder: Path, where: str) -> dict[str, Any] | None:
    """A copy, since YAML's aliases share values between records. None if there is nothing at the path."""
    key = path[0]
    if not isinstance(cells, dict) or key not in cells:
        return None
    if len(path) == 1:
        return {**cells, key: _as_files(cells[key], folder, where)}
    inner = _replaced(cells[key], path[1:], folder, where)
    return None if inner is None else {**cells, key: inner}


def _as_files(cell: Any, folder: Path, where: str) -> Any:
    if isinstance(cell, list):
        return [_as_files(item, folder, where) for item in cell]
    if is_blank(cell):
        return None
    if not isinstance(cell, str):
        raise DataError(f"{where} has {show(cell, 40)} in a column of files=. It must be a file's path.")
    path = named_file(cell, folder)
    if path is None:
        raise DataError(
            f"{where} names {show(cell, 200)}, which is no file. A relative path starts at {folder}."
        )
    return File(path)


def named_file(cell: str, folder: Path) -> Path | None:
    """The file that a cell names, by the data file's folder, the eval file's, or the project's root."""
    run = current_run()
    folders = [folder]
    if run:
        folders += filter(None, (run.eval_folder, run.settings.root))
    # A table that was made on Windows has backslashes.
    spellings = dict.fromkeys([cell, cell.strip().replace("\\", "/")])
    places = (start / os.path.expanduser(spelling) for start in folders for spelling in spellings)
    return next((place for place in places if os.path.isfile(place)), None)
