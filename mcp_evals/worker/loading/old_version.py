"""Keeps today's code out of a run of an earlier version, which takes place in a copy of the project."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from mcp_evals.core.context import RunContext, untracked
from mcp_evals.project.discover import in_environment
from mcp_evals.project.file_hashes import file_hash
from mcp_evals.project.root import monorepo_root
from mcp_evals.support.errors import HarnessError

_USE_NO_WHOLE_PATH = (
    "Have the code find its files from __file__ or from the working folder, and not by a whole path."
)


def import_from_copy(live_top: Path, root: Path) -> None:
    """Point variables and an editable install at the copy, for this process and for its children."""
    top = monorepo_root(root)

    def in_copy(entry: str) -> str:
        path = Path(entry)
        is_code = path.is_relative_to(live_top) and not in_environment(path / "any")
        return str(top / path.relative_to(live_top)) if is_code else entry

    for name, value in os.environ.items():
        # Such as a folder of prompts that .env names by its whole path.
        if (
            value.startswith(str(live_top))
            and not name.startswith("MCP_EVALS")
            and os.path.exists(in_copy(value))
        ):
            os.environ[name] = in_copy(value)
    # setuptools may install a finder that maps each package to its folder. It is asked after sys.path.
    finders = [module for name, module in sys.modules.items() if name.startswith("__editable__")]
    mapped = [os.path.dirname(place) for one in finders for place in getattr(one, "MAPPING", {}).values()]
    moved = [in_copy(entry) for entry in (*sys.path, *mapped) if in_copy(entry) != entry]
    sys.path[:] = [*map(in_copy, sys.path), *(entry for entry in map(in_copy, mapped) if entry in moved)]
    if others := [*moved, *map(in_copy, filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep)))]:
        os.environ["PYTHONPATH"] = os.pathsep.join(dict.fromkeys(others))


class LiveTreeGuard:
    """Ends the run when it reaches into the project itself for something that the copy has otherwise."""

    def __init__(self, run: RunContext, ours: tuple[str, ...]) -> None:
        self._run, self._ours = run, ours
        self._live = f"{run.settings.live_top}{os.sep}"
        self._top = monorepo_root(run.settings.root)

    def _counterpart(self, path: str) -> Path | None:
        """None for a path that is no part of today's code, or to which the copy has a link."""
        inside = f"{path}{os.sep}".startswith(self._live) and not path.startswith(self._ours)
        # In a linked worktree, .git is a file that only says where the repository is.
        is_no_code = "__pycache__" in path or path == f"{self._live}.git"
        if not inside or is_no_code or in_environment(Path(path, "any")):
            return None
        copy = self._top / path[len(self._live) :]
        return None if copy.resolve() == Path(path).resolve() else copy

    def importing(self, path: str) -> None:
        if self._counterpart(path):
            self._refuse("imported", path)

    def reading(self, path: str) -> None:
        with untracked():
            differs = (copy := self._counterpart(path)) and file_hash(copy) != file_hash(Path(path))
        if differs:
            self._refuse("read", path)

    def writing(self, path: str) -> None:
        """Large ignored files are links, which lead to the project's own."""
        real = os.path.realpath(path)
        if (
            path.startswith(f"{self._top}{os.sep}")
            and real.startswith(self._live)
            and not ("__pycache__" in real or "node_modules" in real or in_environment(Path(real)))
        ):
            self._refuse("would have written", real, "Move it aside, so that the old code builds its own.")

    def listing(self, path: str) -> None:
        with untracked():
            differs = (copy := self._counterpart(path)) and _names_in(copy) != _names_in(Path(path))
        if differs:
            self._refuse("listed", path)

    def starting(self, words: Sequence[str], folder: str) -> None:
        named = (word[word.index(self._live) :].split()[0] for word in words if self._live in word)
        for path in (folder, *named):
            if self._counterpart(path.rstrip("\"';")):
                self._refuse("started a program on", path)

    def _refuse(self, did: str, path: str, remedy: str = _USE_NO_WHOLE_PATH) -> NoReturn:
        reason = f"It {did} {path}, which is today's. {remedy}"
        self._run.halt(reason, failed=True)
        raise HarnessError(reason)


def _names_in(folder: Path) -> set[str]:
    names = os.listdir(folder) if folder.is_dir() else []
    return {name for name in names if not name.startswith((".", "__pycache__"))}
