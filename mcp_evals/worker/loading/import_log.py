"""Notes each import that user code makes of an installed package, so that the next worker can preload it.

It wraps the import functions, since the usual hooks do not see an import of a module that is already there.
"""

import builtins
import importlib
import importlib.util
import random
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from importlib.machinery import PathFinder
from types import FrameType
from typing import Any, NoReturn

from mcp_evals.worker.loading import installed
from mcp_evals.worker.loading.module_changes import ModuleChanges
from mcp_evals.worker.loading.preloading import STANDARD_AND_OURS, PreloadedLibraries, environment_changes
from mcp_evals.worker.loading.sources import Sources
from mcp_evals.worker.protocol import LibraryImport

# They patch the standard library, and must do so before anything else is imported.
_MUST_COME_FIRST = ("gevent", "eventlet")
_IMPORT_FOR_OTHERS = ("pkgutil", "unittest.mock")


class _Importing(threading.local):
    library = False


class ImportLog:
    def __init__(
        self, sources: Sources, preloaded: PreloadedLibraries | None, outdated: Callable[[str], NoReturn]
    ) -> None:
        self.imports: list[LibraryImport] = []
        # The packages that the project's own files import.
        self.asked_for: set[str] = set()
        # Spent importing anything but the project's code.
        self.seconds = 0.0
        self._sources = sources
        self._preloaded = preloaded
        self._outdated = outdated
        self._seen: set[tuple[str, Any]] = set()
        self._importing = _Importing()
        # Why later imports are not noted, and so are made afresh in each run.
        self.why_no_more: str | None = None
        self._changes: ModuleChanges | None = None
        # The first thing that user code changed in a module.
        self._changed: str | None = None
        # Of the random module, as user code found it or libraries left it.
        self._random_state: object = None
        # An entry for each thread that is importing a library.
        self._under_way: list[None] = []

    def watch_for_changes(self) -> None:
        """Call it when our own changes to modules are made, and user code is about to run."""
        self._changes, self._random_state = ModuleChanges(), random.getstate()

    def install(self) -> None:
        usual_import, usual_import_module = builtins.__import__, importlib.import_module
        importing = self._importing

        def logged_import(
            name: str,
            globals: Mapping[str, Any] | None = None,
            locals: Mapping[str, Any] | None = None,
            fromlist: Sequence[str] | None = (),
            level: int = 0,
        ) -> Any:
            if importing.library:
                return usual_import(name, globals, locals, fromlist, level)
            # Each file of the user's counts, since it may reach other parts of the module.
            is_at_top = globals is locals and globals is not None
            if not (level or is_at_top) and type(fromlist) is not list and (name, fromlist) in self._seen:
                return usual_import(name, globals, locals, fromlist, level)
            module = _absolute("." * level + name, (globals or {}).get("__package__"))
            return self._log(
                module,
                fromlist,
                sys._getframe(1),
                lambda: usual_import(name, globals, locals, fromlist, level),
            )

        def logged_import_module(name: str, package: str | None = None) -> Any:
            if importing.library:
                return usual_import_module(name, package)
            return self._log(
                _absolute(name, package), None, sys._getframe(1), lambda: usual_import_module(name, package)
            )

        builtins.__import__, importlib.import_module = logged_import, logged_import_module

    def _log(self, module: str, fromlist: Any, importer: FrameType, do_import: Callable[[], Any]) -> Any:
        names, package = tuple(map(str, fromlist or ())), module.partition(".")[0]
        # mock.patch imports on its caller's behalf.
        while importer.f_back and importer.f_globals.get("__name__") in _IMPORT_FOR_OTHERS:
            importer = importer.f_back
        file = importer.f_code.co_filename
        by_user_code = not file.startswith((*installed.SITE_FOLDERS, *STANDARD_AND_OURS, "<"))
        if module and (module, names or None) not in self._seen:
            imported = self._first_import(
                LibraryImport(str(module), names, environment_changes(), by_user_code), do_import
            )
        else:
            imported = do_import()
        if by_user_code and package != "mcp_evals":
            is_installed = _is_installed(package)
            if is_installed and self._sources.in_project(file):
                self.asked_for.add(package)
            if self._changes and (is_installed or installed.is_standard(package)):
                self._changes.watch(module, names, importer.f_code)
        return imported

    def _first_import(self, entry: LibraryImport, do_import: Callable[[], Any]) -> Any:
        module, names, package = entry.module, entry.names, entry.module.partition(".")[0]
        is_installed = package != "mcp_evals" and _is_installed(package)
        draws = f"{package} draws random numbers as it is imported, after the project has seeded them"
        if self._preloaded:
            if self._preloaded.is_ahead(module, names) and (reason := self._change_before(module)):
                self._outdated(reason)
            if self._preloaded.draws(module, names) and self._may_be_seeded():
                self._outdated(draws)
            if reason := self._preloaded.misfit(module, names):
                self._outdated(reason)
        self._seen.add((module, names or None))
        if not is_installed:
            return self._import_other(package, do_import)
        may_load = module not in sys.modules or not set(names) <= vars(sys.modules[module]).keys()
        reason = self._change_before(module) if may_load else None
        count, files_before = len(sys.modules), self._sources.reads_by_this_thread
        seeded_state = random.getstate() if self._may_be_seeded() else None
        imported = self._import_library(do_import)
        if seeded_state is None:
            self._random_state = random.getstate()
        if package in _MUST_COME_FIRST:
            self.imports, reason = [], f"{package} must be the first to be imported"
        elif self._sources.reads_by_this_thread != files_before:
            reason = f"{package} reads a file of the project as it is imported"
        elif len(sys.modules) == count:
            reason = None
        elif seeded_state not in (None, random.getstate()):
            reason = draws
        elif patched := self._new_change(public_only=True):
            # Were it preloaded, that would hold too early, and still hold once the import is taken out.
            reason = reason or f"{package} changes {patched} as it is imported"
        self.why_no_more = self.why_no_more or reason
        if not self.why_no_more:
            self.imports.append(entry)
        return imported

    def _import_library(self, do_import: Callable[[], Any]) -> Any:
        began, self._importing.library = time.perf_counter(), True
        self._under_way.append(None)
        try:
            return do_import()
        finally:
            self._under_way.pop()
            self._importing.library = False
            self.seconds += time.perf_counter() - began

    def _may_be_seeded(self) -> bool:
        return bool(
            self._changes and self._changes.mentions("seed") and random.getstate() != self._random_state
        )

    def _change_before(self, module: str) -> str | None:
        self._changed = self._changed or self._new_change()
        return self._changed and f"{self._changed} is changed before {module} is imported"

    def _new_change(self, *, public_only: bool = False) -> str | None:
        """While another thread imports a library, it is unknown who made a change."""
        if self._changes is None or self._under_way:
            return None
        return self._changes.since_last_asked(public_only=public_only)

    def _import_other(self, package: str, do_import: Callable[[], Any]) -> Any:
        if package != "mcp_evals" and package not in sys.stdlib_module_names:
            return do_import()
        before, began = self.seconds, time.perf_counter()
        try:
            return do_import()
        finally:
            self.seconds = before + time.perf_counter() - began


def _absolute(name: str, package: str | None) -> str:
    with suppress(Exception):
        return importlib.util.resolve_name(name, package)
    return ""


def _is_installed(package: str) -> bool:
    if package in sys.modules:
        return installed.place_of(sys.modules[package]).startswith(installed.SITE_FOLDERS)
    if package in sys.stdlib_module_names:
        return False
    with suppress(Exception):
        if spec := PathFinder.find_spec(package):
            return (spec.origin or next(iter(spec.submodule_search_locations or ()))).startswith(
                installed.SITE_FOLDERS
            )
    return False
