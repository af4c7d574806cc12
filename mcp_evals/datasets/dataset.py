"""An immutable, lazily read series of cases."""

import builtins
import heapq
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from hashlib import blake2b
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

from mcp_evals.core.case import Case, as_case
from mcp_evals.core.context import untracked
from mcp_evals.core.current_settings import current_settings
from mcp_evals.core.file import File, locate, on_cluster
from mcp_evals.support.errors import UsageError
from mcp_evals.support.periods import Moment, as_moment
from mcp_evals.support.storable import canonical, encode, to_plain
from mcp_evals.support.text import show

if TYPE_CHECKING:
    from mcp_evals.datasets.from_traces import Wanted

_CHECKED_WHOLE_BYTES = 100_000


class Dataset:
    """A series of cases, from a list, a data file, a folder, transcripts or traces.

    Each method returns a new dataset. A file is read as it is iterated, so its size does not matter.
    """

    _read: Callable[[], Iterator[Case]]
    _count: Callable[[], int] | None = None

    def __init__(self, cases: Iterable[Case | Mapping[str, Any]] = ()) -> None:
        held = tuple(_copy(as_case(item)) for item in cases)
        self._read = lambda: map(_copy, held)
        self._count = lambda: len(held)

    @classmethod
    def _reading(
        cls, read: Callable[[], Iterator[Case]], count: Callable[[], int] | None = None
    ) -> "Dataset":
        made = cls()
        made._read, made._count = read, count
        return made

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        input: str | Sequence[str] | Mapping[str, str] | None = None,
        expected: str | Sequence[str] | Mapping[str, str] | None = None,
        id: str | None = None,
        format: str | None = None,
        encoding: str | None = None,
        delimiter: str | None = None,
        sheet: str | None = None,
        files: str | Sequence[str] | None = None,
    ) -> "Dataset":
        """Read JSON, JSONL, CSV, TSV, XLSX, YAML or Parquet. The path is relative to the eval file.

        `input`, `expected` and `id` name columns, and the others become metadata. A list of columns makes a
        dict, and so does a dict such as {"answer": "Gold answer"}, under its own keys.
        `files` names columns that hold paths, relative to the data file. Each becomes a `File`.
        """
        from mcp_evals.datasets.columns import Columns, column_names
        from mcp_evals.datasets.files import DataFile

        file_columns = column_names("files", files) if files else ()
        file = DataFile(
            _beside_caller(path),
            Columns(input, expected, id),
            format,
            encoding,
            delimiter,
            sheet,
            file_columns,
        )
        if not on_cluster():
            # Reading now puts an error at the line that names the file.
            with untracked():
                is_small = file.path.stat().st_size < _CHECKED_WHOLE_BYTES
                for _ in islice(file.cases(), None if is_small else 1):
                    pass
        return cls._reading(file.cases)

    @classmethod
    def from_folder(
        cls,
        path: str | os.PathLike[str],
        glob: str = "**/*",
        *,
        expected: str | Callable[[File], Any] | None = None,
    ) -> "Dataset":
        """A case for each file that matches `glob`, whose input is that `File`. Hidden files are left out.

        `expected` is "folder" for the name of the file's subfolder, a suffix such as ".json" or ".txt" for
        the content of the file of that name beside it, or a function of the file.
        """
        from mcp_evals.datasets.file_cases import Folder

        folder = Folder(_beside_caller(path), glob, expected)
        if not on_cluster():
            # Looking now puts an error at the line that names the folder.
            folder.paths()
        return cls._reading(folder.cases, lambda: len(folder.paths()))

    @classmethod
    def from_transcripts(
        cls,
        path: str | os.PathLike[str] | None = None,
        *,
        scope: Literal["session", "subagent", "both"] = "session",
        subagent_type: str | None = None,
        project: str | Path | None = None,
        since: Moment = None,
        until: Moment = None,
    ) -> "Dataset":
        """Cases whose inputs are `Transcript`s of Claude Code or Codex, oldest first.

        `path` is a log or a folder; by default, this project's logs. A session is dated by its start.
        """
        from mcp_evals.datasets.from_logs import Logs

        period = as_moment("since", since), as_moment("until", until)
        return cls._reading(
            Logs(None if path is None else _beside_caller(path), scope, subagent_type, project, *period).cases
        )

    @classmethod
    def from_traces(
        cls,
        name: str | None = None,
        *,
        since: Moment = None,
        until: Moment = None,
        tag: "Wanted" = None,
        signal: "Wanted" = None,
        score: "Wanted" = None,
        feedback: Literal["any", "up", "down", "corrected"] | None = None,
        capability: str | None = None,
        session: str | None = None,
        limit: int | None = None,
    ) -> "Dataset":
        """Cases from an application's traces: the spans called `name`, or else each trace's outermost.

        A corrected output from feedback becomes `expected`. `score="name"` picks those that failed that
        scorer.
        """
        from mcp_evals.datasets.from_traces import TraceFilter, trace_cases

        wanted = TraceFilter(name, since, until, tag, signal, score, feedback, capability, session)
        return cls._reading(lambda: iter(trace_cases(current_settings(), wanted, limit)))

    def map(self, function: Callable[[Case], Case | Mapping[str, Any]]) -> "Dataset":
        """Replace each case by what the function returns for it: a `Case` or a dict."""
        return self._reading(lambda: (as_case(function(case)) for case in self), self.__len__)

    def filter(self, keep: Callable[[Case], Any]) -> "Dataset":
        """Only the cases for which the function returns something true."""
        return self._reading(lambda: (case for case in self if keep(case)))

    def sample(self, n: int, seed: int = 0) -> "Dataset":
        """Up to `n` cases in their own order. A seed keeps picking the same ones as the data grows."""
        if isinstance(n, bool) or not isinstance(n, int) or n < 0:
            raise UsageError(f"sample takes a number of cases, 0 or more, not {show(n)}.")

        def tickets() -> Iterator[tuple[bytes, int, Case]]:
            seen: Counter[int] = Counter()
            for position, case in enumerate(self):
                content = canonical(case.input if case.id is None else str(case.id))
                seen[hash(content)] += 1
                yield blake2b(f"{seed} {seen[hash(content)]} {content}".encode()).digest(), position, case

        def read() -> Iterator[Case]:
            return (case for _, _, case in sorted(heapq.nsmallest(n, tickets()), key=lambda drawn: drawn[1]))

        return self._reading(read, lambda: min(n, len(self)))

    def slice(self, start: int = 0, stop: int | None = None) -> "Dataset":
        """The cases from `start` up to `stop`, as `dataset[start:stop]`."""
        return self[start:stop]

    def to_jsonl(self, path: str | os.PathLike[str]) -> int:
        """Write the cases so that `from_file` reads them back, and return their number.

        A `File` is written as its path, to be read back with `files=`.
        """
        folder = Path(path).absolute().parent

        def as_path(value: Any) -> str | None:
            return Path(os.path.relpath(value, folder)).as_posix() if isinstance(value, File) else None

        lines = [encode(to_plain(_as_record(case), as_path)) + "\n" for case in self]
        Path(path).write_text("".join(lines), encoding="utf-8")
        return len(lines)

    @overload
    def __getitem__(self, index: int) -> Case: ...
    @overload
    def __getitem__(self, index: builtins.slice) -> "Dataset": ...
    def __getitem__(self, index: int | builtins.slice) -> "Case | Dataset":
        if isinstance(index, int):
            for case in self[index : index + 1 or None]:
                if index >= 0 or index >= -len(self):
                    return case
            raise IndexError(f"The dataset has no case {index}.")
        bounds = (index.start, index.stop, index.step)
        if all((bound or 0) >= 0 for bound in bounds):
            return self._reading(lambda: islice(self, *bounds))
        return self._reading(lambda: iter(list(iter(self))[index]))

    def __iter__(self) -> Iterator[Case]:
        return self._read()

    def __len__(self) -> int:
        return self._count() if self._count else sum(1 for _ in self)

    def __repr__(self) -> str:
        return "<Dataset>"


def _copy(case: Case) -> Case:
    return Case(case.input, case.expected, case.metadata, case.id)


def _as_record(case: Case) -> dict[str, Any]:
    record = {} if case.id is None else {"id": case.id}
    expected = {"expected": case.expected} if case.has_expected else {}
    return {
        **record,
        "input": case.input,
        **expected,
        **({"metadata": case.metadata} if case.metadata else {}),
    }


def _beside_caller(path: str | os.PathLike[str]) -> Path:
    """For a path that the caller of one of Dataset's methods gave."""
    return locate(path, Path(sys._getframe(2).f_code.co_filename))
