"""Watches which of the project's files a worker reads, and keeps stale bytecode from being used."""

import os
import sys
from collections.abc import Callable
from importlib.machinery import SourceFileLoader
from importlib.util import cache_from_source
from pathlib import Path
from types import CodeType
from typing import Any

from mcp_evals.core.context import UNTRACKED
from mcp_evals.core.project import relative
from mcp_evals.engine.worker.loading.fingerprints import file_hash

_MOST_FILES = 1000
_NOT_SOURCES = ("-packages" + os.sep, os.sep + "__pycache__", os.sep + ".mcp-evals", os.sep + ".git" + os.sep)


class Sources:
    def __init__(self, root: Path, eval_file: Path, own_files: tuple[Path, ...]) -> None:
        self._root = root
        self._folders = tuple(str(folder).rstrip(os.sep) + os.sep for folder in (root, eval_file.parent))
        self._ours = (str(Path(__file__).parents[3]) + os.sep, *map(str, own_files))
        self._read: dict[str, str | None] = {}
        self._written: set[str] = set()
        self.on_own_signal: Callable[[], None] = lambda: None

    def _in_project(self, path: str) -> bool:
        inside = path.startswith(self._folders) and not path.startswith(self._ours)
        return inside and not any(part in path for part in _NOT_SOURCES)

    def note(self, path: str) -> None:
        if len(self._read) < _MOST_FILES:
            self._read.setdefault(path, None)

    def install(self) -> None:
        usual = SourceFileLoader.get_code

        def get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
            if self._in_project(loader.path):
                self.note(loader.path)
                if _bytecode_may_be_stale(loader.path):
                    return compile(loader.get_data(loader.path), loader.path, "exec", dont_inherit=True)
            return usual(loader, name)

        SourceFileLoader.get_code = get_code  # type: ignore[method-assign,assignment]
        sys.addaudithook(self._hear)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not UNTRACKED.get():
            if isinstance(arguments[0], str | Path) and self._in_project(
                path := os.path.abspath(arguments[0])
            ):
                if not arguments[2] & (os.O_WRONLY | os.O_RDWR):
                    self.note(path)
                elif len(self._written) < 100 * _MOST_FILES:
                    self._written.add(path)
        elif event in ("os.kill", "os.killpg") and arguments[0] in (0, os.getpid()) and arguments[1]:
            self.on_own_signal()

    def hashes(self) -> dict[str, str]:
        """A hash of each file as it was when first asked for. Files that the run writes are outputs."""
        for path, known in list(self._read.items()):
            self._read[path] = known or file_hash(Path(path))
        read = sorted(self._read.items())
        return {
            relative(self._root, path): known for path, known in read if known and path not in self._written
        }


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
