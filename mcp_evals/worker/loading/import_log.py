"""Notes each import that user code makes of an installed package, so that the next worker can preload it.

It wraps the import functions, since the usual hooks do not see an import of a module that is already there.
"""

import builtins
import importlib
import importlib.util
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from importlib.machinery import PathFinder
from typing import Any, NoReturn

from mcp_evals.worker.loading import installed
from mcp_evals.worker.loading.preloading import PreloadedLibraries, environment_changes
from mcp_evals.worker.loading.sources import Sources
from mcp_evals.worker.protocol import LibraryImport

# They patch the standard library, and must do so before anything else is imported.
_MUST_COME_FIRST = ("gevent", "eventlet")


class _Importing(threading.local):
    library = False


class ImportLog:
    def __init__(
        self, sources: Sources, preloaded: PreloadedLibraries | None, outdated: Callable[[], NoReturn]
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
        self._may_learn = True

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
            if importing.library or (
                not level and type(fromlist) is not list and (name, fromlist) in self._seen
            ):
                return usual_import(name, globals, locals, fromlist, level)
            importer = globals or {}
            module = _absolute("." * level + name, importer.get("__package__"))
            return self._log(
                module,
                fromlist,
                importer.get("__file__"),
                lambda: usual_import(name, globals, locals, fromlist, level),
            )

        def logged_import_module(name: str, package: str | None = None) -> Any:
            if importing.library:
                return usual_import_module(name, package)
            return self._log(_absolute(name, package), None, None, lambda: usual_import_module(name, package))

        builtins.__import__, importlib.import_module = logged_import, logged_import_module

    def _log(self, module: str, fromlist: Any, importer: str | None, do_import: Callable[[], Any]) -> Any:
        names, package = tuple(fromlist or ()), module.partition(".")[0]
        key = (module, names or None)
        if key in self._seen or not module:
            return do_import()
        environment = environment_changes()
        if self._preloaded and not self._preloaded.fits(module, names):
            self._outdated()
        is_installed = package != "mcp_evals" and _is_installed(package)
        self._seen.add(key)
        if not is_installed:
            return self._import_other(package, do_import)
        entry = LibraryImport(str(module), tuple(map(str, names)), environment)
        files_before, began = self._sources.reads_by_this_thread, time.perf_counter()
        self._importing.library = True
        try:
            imported = do_import()
        finally:
            self._importing.library = False
            self.seconds += time.perf_counter() - began
        if importer and self._sources.in_project(str(importer)):
            self.asked_for.add(package)
        if package in _MUST_COME_FIRST:
            self.imports, self._may_learn = [], False
        # A library that reads the project as it is imported must do so afresh, and so must all that follow.
        self._may_learn &= self._sources.reads_by_this_thread == files_before
        if self._may_learn:
            self.imports.append(entry)
        return imported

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
