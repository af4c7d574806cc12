"""Finds the interpreter that runs a project's code, as editors do."""

import base64
import functools
import hashlib
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mcp_evals.project.checkouts import in_main_checkout
from mcp_evals.project.root import monorepo_root, run_environment, variable
from mcp_evals.project.settings import Settings
from mcp_evals.support.errors import SettingsError

# A conda environment on Windows has its interpreter at the top.
_IN_ENVIRONMENT = ("Scripts/python.exe", "python.exe") if sys.platform == "win32" else ("bin/python",)
# It holds nothing but a module that stands for this copy of mcp_evals.
_IMPORTABLE = Path(__file__).parent / "importable"


class Interpreter(NamedTuple):
    # Symlinks stay unresolved, since a virtual environment is known by the link.
    path: Path
    # Why this one, as in "the project's .venv".
    source: str

    @property
    def prefix(self) -> Path:
        folder = self.path.parent
        return folder.parent if folder.name in ("bin", "Scripts") else folder

    @property
    def is_ours(self) -> bool:
        return str(self.path) == sys.executable or self.prefix.resolve() == Path(sys.prefix).resolve()

    @property
    def has_our_libraries(self) -> bool:
        """True also where the full mcp-evals is installed into the project, with any extras."""
        patterns = (f"{lib}/site-packages/mcp_evals-*.dist-info" for lib in ("lib/*", "Lib"))
        return self.is_ours or any(any(self.prefix.glob(pattern)) for pattern in patterns)

    def environment(self, root: Path) -> dict[str, str]:
        """The variables that user code runs with: as after activating it, and with our package importable."""
        variables = run_environment(root)
        if self.is_ours:
            return variables
        for name, first in (("PYTHONPATH", _IMPORTABLE), ("PATH", self.path.parent)):
            variables[name] = os.pathsep.join(filter(None, (str(first), variables.get(name))))
        if (self.prefix / "pyvenv.cfg").is_file():
            variables["VIRTUAL_ENV"] = str(self.prefix)
        return variables


OURS = Interpreter(Path(sys.executable), "that of mcp-evals, as no other was found")


def find_interpreter(settings: Settings, file: Path) -> Interpreter:
    """For an eval file, since each package of a monorepo may have an environment of its own."""
    if settings.python:
        return Interpreter(_named(settings.python, settings), "the python setting")
    folders = list(_project_folders(settings.root, file))
    for folder in folders:
        for name in (".venv", "venv"):
            if python := _python_in(folder / name):
                return Interpreter(python, f"the project's {name}")
    for folder in folders:
        if uses_poetry(folder) and (python := _poetry_python(folder)):
            return Interpreter(python, "poetry's environment")
    for name, source in (
        ("VIRTUAL_ENV", "the active virtualenv"),
        ("CONDA_PREFIX", "the active conda environment"),
    ):
        if (active := variable(name)) and (python := _python_in(Path(active))):
            return Interpreter(python, source)
    return OURS


def _project_folders(root: Path, file: Path) -> Iterator[Path]:
    """From the file up to the top of the repository. A worktree then borrows from the main checkout."""
    top, start = monorepo_root(root), file if file.is_relative_to(root) else root
    own = [folder for folder in (start, *start.parents) if folder.is_relative_to(top)]
    yield from own
    yield from filter(None, map(in_main_checkout, own))


def _python_in(environment: Path) -> Path | None:
    for name in _IN_ENVIRONMENT:
        python = environment / name
        if python.is_file():
            return python
        if python.is_symlink():
            raise SettingsError(
                f"The environment {environment} is broken: its Python, {os.readlink(python)}, is gone. "
                "Create it again, or name another with the python setting in mcp-evals.toml."
            )
    return None


def _named(name: str, settings: Settings) -> Path:
    path = Path(os.path.abspath(settings.root / Path(name).expanduser()))
    for place in filter(None, (path, in_main_checkout(path))):
        if found := (place if place.is_file() else _python_in(place)):
            return found
    if on_path := shutil.which(name):
        return Path(on_path)
    raise SettingsError(
        f"The python setting in {settings.file} names {name}, which does not exist. Correct it."
    )


def uses_poetry(folder: Path) -> bool:
    manifest = folder / "pyproject.toml"
    if not manifest.is_file():
        return False
    text = manifest.read_bytes()
    return (folder / "poetry.lock").is_file() or b"[tool.poetry" in text or b"poetry.core" in text


def _poetry_python(folder: Path) -> Path | None:
    """Poetry names an environment by a hash of the project's path. Asking it takes half a second."""
    digest = hashlib.sha256(os.path.normcase(os.path.realpath(folder)).encode()).digest()
    named = list(_poetry_environments().glob(f"*-{base64.urlsafe_b64encode(digest).decode()[:8]}-py*"))
    if len(named) == 1:
        return _python_in(named[0])
    lock = folder / "poetry.lock"
    answer = _ask_poetry(folder, lock.stat().st_mtime if lock.exists() else 0, len(named))
    return _python_in(answer) if answer else None


def _poetry_environments() -> Path:
    if named := variable("POETRY_VIRTUALENVS_PATH"):
        return Path(named)
    usual = {"win32": "~/AppData/Local/pypoetry/Cache", "darwin": "~/Library/Caches/pypoetry"}
    elsewhere = os.path.join(variable("XDG_CACHE_HOME") or "~/.cache", "pypoetry")
    cache = variable("POETRY_CACHE_DIR") or usual.get(sys.platform, elsewhere)
    return Path(os.path.expanduser(cache), "virtualenvs")


@functools.cache
def _ask_poetry(folder: Path, *changes_that_outdate_the_answer: float) -> Path | None:
    command = [shutil.which("poetry") or "poetry", "env", "info", "--path"]
    try:
        done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=20)
    except (OSError, subprocess.TimeoutExpired):
        return None
    lines = os.fsdecode(done.stdout).strip().splitlines()
    return Path(lines[-1]) if lines and not done.returncode else None
