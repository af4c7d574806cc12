"""Finds eval files without executing anything."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from mcp_evals.project.checkouts import is_worktree
from mcp_evals.project.root import relative
from mcp_evals.project.settings import Settings

FILE_PATTERNS = ("*_eval.py", "eval_*.py", "*.eval.py")

_NEVER_ENTERED = {"node_modules", "__pycache__", "site-packages", "dist-packages"}
_BUILD_OUTPUT = {"build", "dist"}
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
    for parent, folders, files in os.walk(folder):
        is_environment = "pyvenv.cfg" in files or "conda-meta" in folders
        if parent != str(folder) and (is_environment or (".git" in files and is_worktree(Path(parent)))):
            folders.clear()
            continue
        packaged = "pyproject.toml" in files or "setup.py" in files
        left_out = _NEVER_ENTERED | _BUILD_OUTPUT if packaged else _NEVER_ENTERED
        folders[:] = sorted(name for name in folders if not name.startswith(".") and name not in left_out)
        yield from (Path(parent, name) for name in sorted(filter(is_wanted, files)) if name[0] != ".")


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
