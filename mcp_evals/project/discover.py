"""Finds eval files without executing anything."""

import os
import re
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from mcp_evals.project.checkouts import is_worktree
from mcp_evals.project.root import relative
from mcp_evals.project.settings import Settings

FILE_PATTERNS = ("*_eval.py", "eval_*.py", "*.eval.py")

_NEVER_ENTERED = {"node_modules", "__pycache__", "site-packages", "dist-packages"}
_BUILD_OUTPUT = {"build", "dist"}
_COARSEST_CLOCK_S = 2
_IMPORTS_US = re.compile(
    rb"(?:^|;|\xef\xbb\xbf)[ \t]*(?:from|import)[ \t]+(?:[\w. ]+,[ \t]*)*mcp_evals\b", re.M
)


def is_eval_name(name: str) -> bool:
    return name.endswith(("_eval.py", ".eval.py")) or (name.startswith("eval_") and name.endswith(".py"))


def _is_python(name: str) -> bool:
    return name.endswith(".py")


def project_files(folder: Path, is_wanted: Callable[[str], bool] = bool) -> Iterator[Path]:
    """Every file below a folder, apart from hidden folders, environments, worktrees and build output.

    `is_wanted` is asked about each file's name, which is far quicker than making its path.
    """
    waiting = [str(folder)]
    while waiting:
        parent = waiting.pop()
        try:
            listing = _listing(parent, is_wanted, _stamp_of(parent))
        except OSError:
            continue
        is_foreign = listing.is_environment or (listing.has_git_file and is_worktree(Path(parent)))
        if parent == str(folder) or not is_foreign:
            yield from (Path(parent, name) for name in listing.files)
            waiting += (os.path.join(parent, name) for name in reversed(listing.folders))


class _Listing(NamedTuple):
    files: list[str]
    folders: list[str]
    is_environment: bool
    has_git_file: bool


def _stamp_of(folder: str) -> object:
    """It changes with the names in the folder. A recent change could be followed by one in the same tick."""
    state = os.stat(folder)
    changed = max(state.st_mtime, state.st_ctime)
    # Some file systems of Windows do not keep a folder's time up to date.
    is_sure = time.time() - changed > _COARSEST_CLOCK_S and sys.platform != "win32"
    return (state.st_ino, state.st_mtime_ns, state.st_ctime_ns) if is_sure else object()


@lru_cache(maxsize=20_000)
def _listing(folder: str, is_wanted: Callable[[str], bool], stamp: object) -> _Listing:
    """A server searches before every run. `stamp` only tells the cache when the names may differ."""
    files, folders = set(), set()
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                folders.add(entry.name)
            elif not (entry.is_symlink() and os.path.isdir(entry)):
                files.add(entry.name)
    is_packaged = "pyproject.toml" in files or "setup.py" in files
    left_out = _NEVER_ENTERED | _BUILD_OUTPUT if is_packaged else _NEVER_ENTERED
    return _Listing(
        sorted(name for name in filter(is_wanted, files) if name[0] != "."),
        sorted(name for name in folders - left_out if name[0] != "."),
        is_environment="pyvenv.cfg" in files or "conda-meta" in folders,
        has_git_file=".git" in files,
    )


def in_environment(path: Path) -> bool:
    return any(folder.name in _NEVER_ENTERED or (folder / "pyvenv.cfg").exists() for folder in path.parents)


def imports_mcp_evals(path: Path) -> bool:
    """Parsing would also do, but a file with a syntax error must be found and reported."""
    try:
        source = path.read_bytes().replace(b"\0", b"").replace(b"\r", b"\n")
    except OSError:
        return False
    code = re.sub(rb'(?s)""".*?"""|\'\'\'.*?\'\'\'', b"", source)
    return bool(_IMPORTS_US.search(code))


def matches(path: str, patterns: Sequence[str]) -> bool:
    """Whether a glob names this path, a folder above it or, if it has no slash, any part of it."""
    for pattern in patterns:
        pattern = pattern.replace("\\", "/").removeprefix("./").rstrip("/")
        forms = {pattern, pattern.replace("**/", ""), *([f"*/{pattern}"] if "/" not in pattern else [])}
        if any(fnmatchcase(path, form) or fnmatchcase(path, f"{form}/*") for form in forms):
            return True
    return False


def eval_files(settings: Settings, folder: Path | None = None) -> list[Path]:
    """The eval files below a folder. `include` narrows only a search of the whole project."""
    whole = folder is None or folder == settings.root
    # A glob for file names, such as checks/*.py, replaces the usual names.
    named = [pattern for pattern in settings.include if pattern.endswith(".py")]
    found = []
    for path in project_files(folder or settings.root, _is_python if named else is_eval_name):
        shown = relative(settings.root, path)
        wanted = is_eval_name(path.name) or matches(shown, named)
        included = not whole or not settings.include or matches(shown, settings.include)
        if wanted and included and not matches(shown, settings.exclude) and imports_mcp_evals(path):
            found.append(path)
    return found
