"""Where the user's project is, and its environment."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mcp_evals.project.checkouts import in_main_checkout
from mcp_evals.support.decoding import read_text
from mcp_evals.support.errors import SettingsError, UsageError

ROOT_MARKERS = ("mcp-evals.toml", "pyproject.toml", ".git")
MANIFESTS = ("pyproject.toml", "setup.py", "setup.cfg")
_OWN_VARIABLES: set[str] = set()


def variable(name: str) -> str | None:
    """An environment variable, unless it is empty or a placeholder that an MCP client left unexpanded."""
    value = os.environ.get(name, "")
    return None if not value or _is_placeholder(value) else value


def _is_placeholder(value: str) -> bool:
    return value.startswith("${") and value.endswith("}")


def find_root(named: str | os.PathLike[str] | None = None, *, server: bool = False) -> Path:
    named = named or variable("MCP_EVALS_PROJECT") or (variable("CLAUDE_PROJECT_DIR") if server else None)
    if named:
        root = Path(named).expanduser().resolve()
        if not root.is_dir():
            raise UsageError(
                f"The project folder {root} does not exist. Check --project or MCP_EVALS_PROJECT."
            )
        return root
    here = Path.cwd()
    marked = (folder for folder in (here, *here.parents) if any((folder / m).exists() for m in ROOT_MARKERS))
    return next(marked, here)


def monorepo_root(root: Path) -> Path:
    """The top of the repository of which this project is one package, or else the project itself."""
    home, outermost = Path(os.path.expanduser("~")), root
    for folder in (root, *root.parents):
        if folder in (home, folder.parent):
            break
        if (folder / ".git").is_file() or (folder / ".git/HEAD").is_file():
            return folder
        if any((folder / name).is_file() for name in ROOT_MARKERS[:2]):
            outermost = folder
    return outermost


def package_folder(file: Path, root: Path) -> Path:
    """The package of a monorepo that holds the file, or else the root."""
    above = (folder for folder in file.parents if folder.is_relative_to(root))
    return next((folder for folder in above if any((folder / name).is_file() for name in MANIFESTS)), root)


def inside(root: Path, path: str | os.PathLike[str]) -> Path:
    """The resolved path, refused if `..` or a symlink leads it out of the project."""
    resolved = (root / path).resolve()
    if not resolved.is_relative_to(root):
        raise UsageError(f"{path} is outside the project {root}. Use a path inside it.")
    return resolved


def relative(root: Path, path: str | os.PathLike[str]) -> str:
    """A path as it is shown and stored: from the root within the repository, with forward slashes."""
    whole = Path(path)
    if whole.is_relative_to(root):
        return whole.relative_to(root).as_posix()
    if whole.is_relative_to(monorepo_root(root)):
        return Path(os.path.relpath(whole, root)).as_posix()
    return whole.as_posix()


def dotenv_files(root: Path) -> dict[str, Path]:
    """The .env files that a run reads, in order, by their names from the top of the repository."""
    top, found = monorepo_root(root), {}
    for folder in dict.fromkeys((top, root)):
        # Git does not track the file, so a new worktree has none of its own.
        path = folder / ".env"
        if not path.is_file():
            path = in_main_checkout(path) or path
        if path.is_file():
            found[relative(top, folder / ".env")] = path
    return found


def is_dotenv(name: str) -> bool:
    """Whether a stored file name is that of a .env, or of a variant such as .env.local."""
    return f"{name.rpartition('/')[2]}.".startswith(".env.")


def dotenv(root: Path) -> dict[str, str]:
    """The variables of the project's .env, and of its monorepo's, that the real environment does not set."""
    found: dict[str, str] = {}
    for path in dotenv_files(root).values():
        found |= _read_dotenv(path)
    return found


def _read_dotenv(path: Path) -> dict[str, str]:
    from dotenv import dotenv_values
    from dotenv.parser import parse_stream

    text = read_text(path, SettingsError)
    for binding in parse_stream(io.StringIO(text)):
        if binding.error or "\0" in binding.original.string:
            original = binding.original.string
            line = binding.original.line + original[: len(original) - len(original.lstrip())].count("\n")
            raise SettingsError(f".env:{line} cannot be read. Write NAME=value, and close any quotes.")
    values = dotenv_values(stream=io.StringIO(text))
    return {name: value for name, value in values.items() if value is not None and not variable(name)}


def set_for_this_process(name: str, value: str) -> None:
    """Set a variable for a library of ours, unless the user has. User code does not inherit it."""
    if name not in os.environ:
        os.environ[name] = value
        _OWN_VARIABLES.add(name)


def run_environment(root: Path) -> dict[str, str]:
    """The environment that user code runs in."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if name not in _OWN_VARIABLES and not _is_placeholder(value)
    }
    return inherited | dotenv(root)


@contextmanager
def with_dotenv(root: Path) -> Iterator[None]:
    """For work in this process, whose environment is put back afterwards."""
    added = dotenv(root)
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)
