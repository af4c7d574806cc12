"""Where a worker looks for the project's own modules."""

import os
import sys
from collections.abc import Iterator, Sequence
from functools import cached_property
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from mcp_evals.project.checkouts import checkout_of, holder_of, is_worktree
from mcp_evals.project.root import MANIFESTS, monorepo_root, package_folder
from mcp_evals.worker.loading import installed

_DEEPEST_PACKAGE = 3
_OURS = str(Path(__file__).parents[2]) + os.sep


def set_search_path(file: Path, root: Path, top_of_its_package: Path) -> None:
    package = package_folder(file, root)
    first = [top_of_its_package, package, package / "src", root, root / "src"]
    # An application with no manifest is imported from the folder that holds its evals/.
    beside = [folder.parent for folder in file.parents if folder.name == "evals" and root in folder.parents]
    first += [folder / name for folder in beside if not _is_package(folder) for name in ("", "src")]
    others = OtherCheckouts(root)
    sys.path[:] = [others.brought_here(entry) for entry in sys.path]
    sys.path[:0] = [str(folder) for folder in dict.fromkeys(first) if folder.is_dir()]
    # A package's own folder comes last, or its types.py would hide the standard library's.
    sys.path += map(str, [file.parent, *filter(_is_package, beside)])
    sys.meta_path.append(_SiblingPackages(monorepo_root(root)))


def _is_package(folder: Path) -> bool:
    return (folder / "__init__.py").exists()


class OtherCheckouts:
    """An environment that is shared with another checkout has the application installed from there."""

    def __init__(self, root: Path) -> None:
        checkout = checkout_of(root)
        self._here = checkout.folder if checkout else root
        self._all = checkout.all_folders() if checkout else []

    def _holder(self, path: Path) -> Path | None:
        holder = holder_of(path, self._all)
        is_code = not path.is_relative_to(sys.prefix) and not f"{path}{os.sep}".startswith(_OURS)
        return holder if holder != self._here and is_code else None

    def brought_here(self, entry: str) -> str:
        holder = self._holder(Path(entry))
        if holder and (here := self._here / Path(entry).relative_to(holder)).is_dir():
            return str(here)
        return entry

    def warnings(self) -> list[str]:
        if len(self._all) < 2:
            return []
        for name, module in sys.modules.copy().items():
            place = "" if "." in name else installed.place_of(module)
            if (
                place
                and not place.startswith(installed.SITE_FOLDERS)
                and (holder := self._holder(Path(place)))
            ):
                return [
                    f"{name} was imported from another checkout, {holder}, so edits to it here were not "
                    "tested. Give this checkout an environment of its own."
                ]
        return []


class _SiblingPackages:
    """Finds a package of the monorepo that is not installed. It is asked only when all else has failed."""

    def __init__(self, top: Path) -> None:
        self._top = top

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: Any = None
    ) -> ModuleSpec | None:
        if path is not None or not self._project_is_importing():
            return None
        spec = PathFinder.find_spec(name, self._folders)
        in_src = spec and any(
            Path(place).parent.name == "src" for place in spec.submodule_search_locations or ()
        )
        return spec if spec and (spec.origin or in_src) else None

    def _project_is_importing(self) -> bool:
        """A library's optional import must not find the project's code."""
        frame = sys._getframe(2)
        while frame.f_back and frame.f_code.co_filename.startswith(("<frozen", _OURS)):
            frame = frame.f_back
        file = frame.f_code.co_filename
        return Path(file).is_relative_to(self._top) and "-packages" not in file

    @cached_property
    def _folders(self) -> list[str]:
        return [str(folder) for folder in _source_folders(self._top, _DEEPEST_PACKAGE)]


def _source_folders(folder: Path, depth: int) -> Iterator[Path]:
    try:
        entries = {entry.name: entry for entry in os.scandir(folder)}
    except OSError:
        return
    if "pyvenv.cfg" in entries or (depth < _DEEPEST_PACKAGE and is_worktree(folder)):
        return
    if "src" in entries:
        yield folder / "src"
    if any(name in entries for name in MANIFESTS):
        yield folder
    for name, entry in sorted(entries.items()):
        if depth and entry.is_dir() and not name.startswith((".", "node_modules", "src")):
            yield from _source_folders(folder / name, depth - 1)
