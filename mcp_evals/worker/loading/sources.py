"""Watches which of the project's files a worker reads, and keeps stale bytecode from being used."""

import glob
import os
import sys
import threading
from collections.abc import Callable, Sequence
from importlib.machinery import SourceFileLoader
from importlib.util import cache_from_source
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

from mcp_evals.core.context import UNTRACKED, RunContext, untracked
from mcp_evals.core.file_store import case_files
from mcp_evals.project.discover import project_files
from mcp_evals.project.file_hashes import file_hash
from mcp_evals.project.root import monorepo_root, relative

_MOST_FILES = 1000
_NOT_SOURCES = ("-packages" + os.sep, os.sep + "__pycache__", os.sep + ".mcp-evals", os.sep + ".git" + os.sep)


class FilesRead(NamedTuple):
    """Files by their names from the project's root."""

    hashes: dict[str, str]
    # Those that were looked for and did not exist.
    missing: list[str]
    # Those that were also written, which makes them outputs.
    written: list[str]


class Sources:
    def __init__(self, run: RunContext, eval_file: Path) -> None:
        self._root = root = run.settings.root
        self._data_files = run.data_files
        self._case_files = case_files(run)
        own_files = (run.settings.store_path, run.settings.cache_path)
        self._folders = tuple(
            str(folder).rstrip(os.sep) + os.sep for folder in (monorepo_root(root), eval_file.parent)
        )
        self._ours = (str(Path(__file__).parents[2]) + os.sep, *map(str, own_files))
        self._read: dict[str, str | None] = {}
        self._written: set[str] = set()
        self._noted = 0
        self._thread = threading.local()
        self._known: tuple[int, FilesRead] | None = None
        self.on_own_signal: Callable[[], None] = lambda: None

    def in_project(self, path: str) -> bool:
        inside = path.startswith(self._folders) and not path.startswith(self._ours)
        return inside and not any(part in path for part in _NOT_SOURCES)

    @property
    def reads_by_this_thread(self) -> int:
        return int(getattr(self._thread, "reads", 0))

    def _note_reading(self, path: str) -> None:
        self.note(path)
        # A changed .env gives new workers anyway, so a library that reads it may be preloaded.
        if os.path.basename(path) != ".env" and os.path.exists(path):
            self._thread.reads = self.reads_by_this_thread + 1

    def note(self, path: str) -> None:
        if path not in self._read and path not in self._case_files and len(self._read) < _MOST_FILES:
            self._read[path] = None
            self._noted += 1

    def install(self) -> None:
        usual = SourceFileLoader.get_code

        def get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
            if self.in_project(loader.path):
                self._note_reading(loader.path)
                if _bytecode_may_be_stale(loader.path):
                    return compile(loader.get_data(loader.path), loader.path, "exec", dont_inherit=True)
            return usual(loader, name)

        SourceFileLoader.get_code = get_code  # type: ignore[method-assign,assignment]
        sys.addaudithook(self._hear)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not UNTRACKED.get():
            if isinstance(arguments[0], str | Path) and self.in_project(
                path := os.path.abspath(arguments[0])
            ):
                if not arguments[2] & (os.O_WRONLY | os.O_RDWR):
                    self._note_reading(path)
                elif len(self._written) < 100 * _MOST_FILES:
                    self._written.add(path)
                    self._noted += path in self._read
        elif event in ("os.kill", "os.killpg") and arguments[0] in (0, os.getpid()) and arguments[1]:
            self.on_own_signal()

    def note_matching(self, patterns: Sequence[str]) -> list[str]:
        """Note the files of `depends_on`. Returns the patterns that match none."""
        unmatched = []
        for pattern in patterns:
            paths = [self._root / name for name in glob.glob(pattern, root_dir=self._root, recursive=True)]
            files = [path for path in paths if not path.is_dir()]
            files += [file for path in paths if path.is_dir() for file in project_files(path)]
            for file in files:
                self._read.setdefault(os.path.abspath(file), None)
            self._noted += 1
            if not files:
                unmatched.append(pattern)
        return unmatched

    def files_read(self) -> FilesRead:
        """Each file is hashed when it is first asked about, which is within moments of its being read."""
        for path in self._data_files.copy():
            self.note(path)
        noted = self._noted
        if self._known and self._known[0] == noted:
            return self._known[1]
        found = FilesRead({}, [], [])
        for path, known in sorted(self._read.copy().items()):
            name = relative(self._root, path)
            if path in self._written:
                found.written.append(name)
                continue
            with untracked():
                self._read[path] = digest = known or file_hash(Path(path))
            if digest:
                found.hashes[name] = digest
            else:
                found.missing.append(name)
        self._known = (noted, found)
        return found


def _bytecode_may_be_stale(source: str) -> bool:
    """Python checks size and whole seconds only. Doubtful bytecode is removed, to be written afresh."""
    bytecode = cache_from_source(source)
    try:
        stat = os.stat(source)
        if os.stat(bytecode).st_mtime < max(stat.st_mtime, stat.st_ctime) + 2:
            os.unlink(bytecode)
    except FileNotFoundError:
        return False
    except OSError:
        return True
    return False
