"""Imports libraries ahead of a run, and later tells whether a cold start would have given the same."""

import copy
import os
import random
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from importlib.machinery import PathFinder
from pathlib import Path

from mcp_evals.calls.catalog import read_table_ahead
from mcp_evals.worker.loading import installed
from mcp_evals.worker.protocol import LibraryImport

# How the variables differ from those that the process began with. None stands for a removed one.
Changes = tuple[tuple[str, str | None], ...]

_STARTING_ENVIRONMENT = dict(os.environ)
STANDARD_AND_OURS = (os.path.dirname(os.__file__) + os.sep, str(Path(__file__).parents[2]) + os.sep)
_OUR_USUAL_MODULES = (
    *("ctypes", "csv", "traceback", "sqlite3", "concurrent.futures.thread"),
    *("mcp_evals.worker.lanes.async_tasks", "mcp_evals.llm.calls", "mcp_evals.llm.http"),
    *("mcp_evals.datasets.files", "mcp_evals.datasets.dataset", "mcp_evals.scorers.text"),
    *("mcp_evals.scorers.judging", "mcp_evals.metering.hooks.threads", "mcp_evals.metering.hooks.unseen"),
    *("mcp_evals.metering.intercepting", "mcp_evals.llm.attachments", "mcp_evals.scorers.questions"),
    *("mcp_evals.scorers.verdicts", "mcp_evals.metering.hooks.aiohttp", "mcp_evals.metering.hooks.httpx"),
)


def _undecoded_environment() -> object:
    """Many times quicker to compare than os.environ, which matters at thousands of imports."""
    return getattr(os.environ, "_data", os.environ)


_STARTING_UNDECODED = copy.copy(_undecoded_environment())


def environment_changes() -> Changes:
    if _undecoded_environment() == _STARTING_UNDECODED:
        return ()
    now = dict(os.environ)
    removed = dict.fromkeys(_STARTING_ENVIRONMENT.keys() - now.keys())
    return tuple(sorted({**dict(now.items() - _STARTING_ENVIRONMENT.items()), **removed}.items()))


def _set_environment(changes: Changes) -> None:
    for name, _ in environment_changes():
        _set_variable(name, _STARTING_ENVIRONMENT.get(name))
    for name, value in changes:
        _set_variable(name, value)


def _set_variable(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value


@dataclass
class _Unit:
    """One preloaded import: the variables before and after it, and the packages that it brought in."""

    module: str
    before: Changes
    after: Changes
    packages: set[str]
    # It used the generator of the random module, which user code may have seeded.
    draws: bool
    reached: bool = False


@dataclass
class PreloadedLibraries:
    by_statement: dict[tuple[str, tuple[str, ...]], _Unit] = field(default_factory=dict)
    by_module: dict[str, _Unit] = field(default_factory=dict)
    modified_ns: dict[str, int | None] = field(default_factory=dict)
    # A library brought in code that is not installed, such as a plugin of the project.
    holds_other_code: bool = False

    def fault(self) -> str | None:
        """Why no run can use them."""
        if self.holds_other_code:
            return "a package imports code that is not installed"
        if self.modified_ns != _modified_ns(self.modified_ns):
            return "a package was installed, removed or edited"
        return None

    def is_ahead(self, module: str, names: tuple[str, ...]) -> bool:
        """Whether a cold start would load modules for this import, which here are loaded already."""
        return any(unit.packages for unit in self._unreached(module, names))

    def draws(self, module: str, names: tuple[str, ...]) -> bool:
        """Whether a cold start would draw random numbers for this import."""
        return any(unit.draws for unit in self._unreached(module, names))

    def misfit(self, module: str, names: tuple[str, ...]) -> str | None:
        """Why an import that user code makes now would not give what was preloaded for it."""
        for unit in self._unreached(module, names):
            if environment_changes() != unit.before:
                return f"environment variables differ as {module} is imported"
            if _is_shadowed(unit.packages):
                return f"a folder on sys.path hides a part of {module}"
            if unit.after != unit.before:
                # It is unknown which of the unit's modules set the variables.
                if unit is not self.by_statement.get((module, names)):
                    return f"{unit.module} sets environment variables as it is imported"
                # The library set them as it was imported, and cannot do so again.
                _set_environment(unit.after)
            # A module that the unit only depends on says nothing of the rest of it.
            unit.reached = module == unit.module or module.startswith(f"{unit.module}.")
        self.by_module.pop(module, None)
        return None

    def _unreached(self, module: str, names: tuple[str, ...]) -> Iterator[_Unit]:
        for unit in (self.by_statement.get((module, names)), self.by_module.get(module)):
            if unit and not unit.reached:
                yield unit


def _is_shadowed(packages: Iterable[str]) -> bool:
    """Whether a folder that was put before the installed packages has a module of one of these names."""
    first_installed = min((sys.path.index(one) for one in _installed_on_path()), default=len(sys.path))
    added = [folder for folder in sys.path[:first_installed] if folder not in installed.STARTING_PATH]
    found = (PathFinder.find_spec(name, added) for name in packages)
    return any(spec and spec.origin for spec in found)


def _installed_on_path() -> list[str]:
    return [folder for folder in sys.path if folder + os.sep in installed.SITE_FOLDERS]


def _modified_ns(paths: Iterable[str]) -> dict[str, int | None]:
    found: dict[str, int | None] = {}
    for path in paths:
        try:
            found[path] = os.stat(path).st_mtime_ns
        except OSError:
            found[path] = None
    return found


def preload(imports: Sequence[LibraryImport]) -> PreloadedLibraries:
    preloaded = PreloadedLibraries(modified_ns=_modified_ns(installed.SITE_FOLDERS))
    for name in _OUR_USUAL_MODULES:
        import_module(name)
    read_table_ahead()
    known, began = set(sys.modules), time.time_ns()
    for module, names, environment, _ in imports:
        _set_environment(environment)
        random_state = random.getstate()
        # The worker that needs a broken module will report it.
        with suppress(Exception):
            __import__(module, fromlist=names)
        new = sys.modules.keys() - known if len(sys.modules) != len(known) else set()
        known |= new
        packages = {name.partition(".")[0] for name in new}
        unit = _Unit(module, environment, environment_changes(), packages, random.getstate() != random_state)
        preloaded.by_statement[module, names] = unit
        # The standard library is imported at any point, and says nothing of how far user code has come.
        preloaded.by_module |= {name: unit for name in new if not installed.is_standard(name)}
    _set_environment(())
    places = [place for name in preloaded.by_module if (place := installed.place_of(sys.modules.get(name)))]
    own_kinds = (*installed.SITE_FOLDERS, *STANDARD_AND_OURS, sys.base_prefix + os.sep)
    preloaded.holds_other_code = any(
        os.path.isabs(place) and not place.startswith(own_kinds) for place in places
    )
    preloaded.modified_ns |= _modified_ns(
        place for place in places if place.startswith(installed.SITE_FOLDERS)
    )
    for path, modified in preloaded.modified_ns.items():
        # Edited while it was being imported, so it is unknown which version was read.
        if modified and began <= modified <= time.time_ns():
            preloaded.modified_ns[path] = 0
    installed.imported_packages()
    return preloaded
