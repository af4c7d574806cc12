"""Watches which of the project's files a worker uses, and keeps stale bytecode from being used."""

import functools
import glob
import itertools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from importlib.machinery import SourceFileLoader
from importlib.util import cache_from_source
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

from mcp_evals.core.context import UNTRACKED, RunContext, untracked
from mcp_evals.core.file_store import case_files
from mcp_evals.core.unseen_calls import is_asking_the_system
from mcp_evals.project.discover import in_environment, project_files
from mcp_evals.project.file_hashes import file_hash, stamp_of
from mcp_evals.project.file_use import FileUse, Reader
from mcp_evals.project.root import monorepo_root, relative
from mcp_evals.worker.loading import installed
from mcp_evals.worker.loading.old_version import LiveTreeGuard

_NOT_SOURCES = ("-packages" + os.sep, os.sep + "__pycache__", os.sep + ".mcp-evals", os.sep + ".git" + os.sep)
# Each case may put its input in a command, or write a file of its own.
_MOST_WORDS, _MOST_WRITTEN = 2000, 100_000
# Stands for a reader that is not known to be the eval.
_APPLICATION = ""
# They list each folder of sys.path, to find modules and installed packages.
_PACKAGE_FINDERS = ("importlib", "_frozen_importlib", "pkg_resources")
_PATH_LIBRARIES = (
    "<frozen genericpath",
    "<frozen posixpath",
    *(os.path.join(os.path.dirname(os.__file__), name) for name in ("pathlib", "genericpath", "glob")),
)
# In a script or notebook: each module of the project by its spec, which a reload replaces, and its hash.
_first_seen: dict[str, tuple[object, str | None]] = {}


class Sources:
    def __init__(self, run: RunContext, eval_file: Path) -> None:
        self._run = run
        self._root = root = run.settings.root
        self._eval_file = str(eval_file)
        self._case_files = case_files(run)
        own_files = (run.settings.store_path, run.settings.cache_path)
        self._folders = tuple(
            str(folder).rstrip(os.sep) + os.sep for folder in (monorepo_root(root), eval_file.parent)
        )
        self._ours = (str(Path(__file__).parents[2]) + os.sep, *map(str, own_files))
        self._name = functools.cache(functools.partial(relative, root))
        self._guard = LiveTreeGuard(run, self._ours) if run.settings.live_top else None
        self._hashes: dict[str, str | None] = {}
        self._stamps: dict[str, object] = {}
        self._readers: dict[str, frozenset[Reader]] = {}
        self._imported: set[str] = set()
        self._written: set[str] = set()
        self._read_before_writing: set[str] = set()
        self._edited: set[str] = set()
        self._listed: set[str] = set()
        self._databases: set[str] = set()
        self._commands: set[tuple[str, str]] = set()
        self._used_local_server = self._is_watching = False
        # The application was installed as a copy, so its files here are never read.
        self.runs_installed_copy = False
        self._changes = 0
        self._thread = threading.local()
        self._known: tuple[object, FileUse] | None = None
        self.on_own_signal: Callable[[], None] = lambda: None
        self._listeners: dict[str, Callable[..., None]] = {
            "open": self._opened,
            "os.rename": self._renamed,
            "os.listdir": self._listing,
            "os.scandir": self._listing,
            "sqlite3.connect": self._database_opened,
            "subprocess.Popen": lambda program, words, folder, _: self._started(words, folder),
            "os.system": lambda line: self._started(line, None),
            "socket.connect": self._connecting,
            "os.kill": self._signalled,
            "os.killpg": self._signalled,
        }

    def in_project(self, path: str) -> bool:
        inside = path.startswith(self._folders) and not path.startswith(self._ours)
        return inside and not any(part in path + os.sep for part in _NOT_SOURCES)

    @property
    def reads_by_this_thread(self) -> int:
        return int(getattr(self._thread, "reads", 0))

    def note(self, path: str, readers: Sequence[Reader] = (_APPLICATION,)) -> None:
        """Hash a file that is being read, and again whenever it may have changed."""
        if path in self._case_files:
            return
        stamp, known = stamp_of(path), self._readers.get(path, frozenset())
        if path not in self._stamps or (stamp != self._stamps[path] and path not in self._written):
            with untracked():
                digest = file_hash(Path(path))
            if self._hashes.get(path) not in (None, digest):
                self._edited.add(path)
            self._hashes[path], self._stamps[path] = self._hashes.get(path) or digest, stamp
        elif known.issuperset(readers):
            return
        self._readers[path] = known.union(readers)
        self._changes += 1

    def _note_reading(self, path: str, readers: Sequence[Reader]) -> None:
        self.note(path, readers)
        if path not in self._written:
            self._read_before_writing.add(path)
        # A changed .env gives new workers anyway, so a library that reads it may be preloaded.
        if os.path.basename(path) != ".env" and self._hashes.get(path):
            self._thread.reads = self.reads_by_this_thread + 1

    def install(self) -> None:
        usual = SourceFileLoader.get_code

        def get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
            if not self.in_project(loader.path):
                if self._guard:
                    self._guard.importing(loader.path)
                return usual(loader, name)
            self._imported.add(loader.path)
            self._note_reading(loader.path, ())
            with untracked():
                if _bytecode_may_be_stale(loader.path):
                    return compile(loader.get_data(loader.path), loader.path, "exec", dont_inherit=True)
                return usual(loader, name)

        SourceFileLoader.get_code = get_code  # type: ignore[method-assign,assignment]
        sys.addaudithook(self._hear)
        self._watch_stat()
        self._is_watching = True

    def _watch_stat(self) -> None:
        """Whether a file exists can decide an output too, and asking that raises no audit event."""
        usual = os.stat

        @functools.wraps(usual)
        def stat(path: Any, *args: Any, **kwargs: Any) -> os.stat_result:
            if not (UNTRACKED.get() or kwargs.get("dir_fd")) and self.in_project(whole := _whole_path(path)):
                self._asked_about(whole)
            return usual(path, *args, **kwargs)

        for supported in (os.supports_fd, os.supports_dir_fd, os.supports_follow_symlinks):
            if usual in supported:
                supported.add(stat)
        os.stat = stat

    def _asked_about(self, path: str) -> None:
        frame: FrameType | None = sys._getframe(2)
        while frame and frame.f_code.co_filename.startswith(_PATH_LIBRARIES):
            frame = frame.f_back
        if frame and self.in_project(frame.f_code.co_filename) and path not in self._imported:
            with untracked():
                if not os.path.isdir(path):
                    self.note(path, list(self._callers()))

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if (listener := self._listeners.get(event)) and not UNTRACKED.get():
            listener(*arguments)

    def _opened(self, given: object, mode: object, flags: int) -> None:
        if not (path := _whole_path(given)):
            return
        if flags & (os.O_WRONLY | os.O_RDWR):
            if flags & os.O_RDWR and not flags & (os.O_TRUNC | os.O_APPEND) and self.in_project(path):
                self._note_reading(path, [_APPLICATION])
            self._note_writing(path)
        elif self.in_project(path):
            # A module's source is opened again for a traceback, which says nothing of whose it is.
            self._note_reading(
                path, () if path in self._imported else list(self._callers()) or [_APPLICATION]
            )
        elif self._guard:
            self._guard.reading(path)

    def _renamed(self, source: object, target: object, *folders: object) -> None:
        self._note_writing(_whole_path(target))

    def _note_writing(self, path: str) -> None:
        if self._guard and path:
            with untracked():
                self._guard.writing(path)
        if self.in_project(path) and path not in self._written and len(self._written) < _MOST_WRITTEN:
            self._written.add(path)
            self._changes += 1

    def _database_opened(self, given: object) -> None:
        """SQLite opens its file out of Python's sight, and may read it, write it or both."""
        path = _whole_path(given)
        if self._guard:
            self._guard.reading(path)
        if self.in_project(path) and path not in self._databases:
            self._databases.add(path)
            self._changes += 1

    def _listing(self, given: object) -> None:
        path = _whole_path(given)
        if not path or sys._getframe(2).f_globals.get("__name__", "").startswith(_PACKAGE_FINDERS):
            return
        if self._guard:
            self._guard.listing(path)
        if self.in_project(path + os.sep) and (callers := set(self._callers())):
            known = self._readers.get(path, frozenset())
            self._readers[path] = known | callers
            self._listed.add(path)
            self._changes += not callers <= known

    def _started(self, command: Any, folder: object) -> None:
        if is_asking_the_system():
            return
        place = _whole_path(folder or ".")
        words = [command] if isinstance(command, str | bytes | os.PathLike) else command
        texts = [os.fsdecode(word)[:1000] for word in words]
        if self._guard:
            self._guard.starting(texts, place)
        for path in (os.path.normpath(os.path.join(place, text)) for text in texts):
            if self.in_project(path) and os.path.isfile(path) and not in_environment(Path(path)):
                self.note(path)
        if (
            len(self._commands) < _MOST_WORDS
            and not (new := {(place, text) for text in texts}) <= self._commands
        ):
            self._commands |= new
            self._changes += 1

    def _connecting(self, socket: object, address: object) -> None:
        host = str(address[0]) if isinstance(address, tuple) else "localhost"
        if not self._used_local_server and host.startswith(("127.", "::1", "localhost", "0.0.0.0")):
            self._used_local_server = True
            self._changes += 1

    def _signalled(self, process: int, signal: int) -> None:
        if process in (0, os.getpid()) and signal:
            self.on_own_signal()

    def _callers(self) -> Iterator[Reader]:
        """The project's code on the stack, back to the module that is being imported, if one is."""
        frame: FrameType | None = sys._getframe(1)
        outermost_of_eval = None
        while frame:
            file = frame.f_code.co_filename
            if file == self._eval_file:
                outermost_of_eval = frame
            elif self.in_project(file):
                yield self._name(file)
            frame = None if frame.f_code.co_name == "<module>" else frame.f_back
        if outermost_of_eval:
            yield _position(outermost_of_eval.f_code, outermost_of_eval.f_lasti)

    def note_matching(self, patterns: Sequence[str]) -> list[str]:
        """Note the files of `depends_on`. Returns the patterns that match none."""
        unmatched = []
        for pattern in patterns:
            with untracked():
                found = glob.glob(pattern, root_dir=self._root, recursive=True)
                paths = [self._root / name for name in found]
                files = [path for path in paths if not path.is_dir()]
                files += [file for path in paths if path.is_dir() for file in project_files(path)]
            for file in files:
                self.note(os.path.abspath(file))
            if not files:
                unmatched.append(pattern)
        return unmatched

    def use(self) -> FileUse:
        """All that has been seen so far."""
        run = self._run
        for path in run.data_files.copy() - self._hashes.keys():
            self.note(path, ())
        if not self._is_watching and self._known is None:
            self._note_loaded_modules()
        had_help = (
            run.had_unseen_activity
            or self.runs_installed_copy
            or not (self._is_watching and run.settings.metering)
        )
        state = (self._changes, len(self._case_files), had_help)
        if self._known is None or self._known[0] != state:
            self._known = (state, self._described(had_help))
        return self._known[1]

    def _note_loaded_modules(self) -> None:
        """In the caller's own process nothing is watched, and its modules are all that is known."""
        for module in sys.modules.copy().values():
            if (path := installed.place_of(module)).endswith(".py") and self.in_project(path):
                self.note(path, ())
                spec, digest = _first_seen.get(path, (NotImplemented, None))
                if spec is not module.__spec__:
                    _first_seen[path] = (module.__spec__, self._hashes[path])
                elif digest != self._hashes[path]:
                    # The file was edited and the module was not reloaded, so other code is running.
                    self._edited.add(path)

    def _described(self, had_help: bool) -> FileUse:
        def names(paths: set[str]) -> frozenset[str]:
            return frozenset(map(self._name, paths.copy()))

        written = self._written.copy()
        read = {path: digest for path, digest in sorted(self._hashes.copy().items()) if path not in written}
        commands = self._commands.copy()
        return FileUse(
            hashes={self._name(path): digest for path, digest in read.items() if digest},
            readers={self._name(path): found for path, found in self._readers.copy().items() if found},
            missing=names({path for path, digest in read.items() if not digest}),
            written=names(written),
            rewritten={
                self._name(path): digest
                for path in written & self._read_before_writing
                if (digest := self._hashes.get(path))
            },
            edited=names(self._edited - written),
            cases=names(self._run.data_files | self._case_files),
            listed=names(self._listed),
            commands=frozenset(commands),
            databases=names(self._databases),
            had_help=had_help or bool(commands),
            used_local_server=self._used_local_server,
        )


def _whole_path(given: object) -> str:
    """Empty for a file descriptor."""
    return os.path.abspath(os.fsdecode(given)) if isinstance(given, str | bytes | os.PathLike) else ""


@functools.lru_cache(maxsize=1000)
def _position(code: CodeType, offset: int) -> tuple[int, int]:
    """Where the expression ends that is being worked out at this offset of the bytecode."""
    _, line, _, column = next(itertools.islice(code.co_positions(), max(offset, 0) // 2, None))
    return line or 0, column or 0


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
