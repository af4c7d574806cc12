"""The command with which a client starts the server, and whether such a command still works."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from mcp_evals.support.errors import UsageError

PROGRAM = "mcp-evals"
_INSTALL = "`uv tool install` or `pipx install`"


class Launch(NamedTuple):
    # The command up to, but without, the word "mcp".
    words: list[str]
    # What the user should know about it, if anything.
    caveat: str | None = None


def launch_for(root: Path) -> Launch:
    """The command by name where PATH has it, since that is the same on every teammate's machine."""
    if found := _on_path(PROGRAM):
        if not _in_project_environment(found, root):
            return Launch([PROGRAM])
        caveat = (
            f"{PROGRAM} is on PATH only while {found.parents[1]} is active. Start the client from a shell "
            f"where it is, or install {PROGRAM} for the whole machine with {_INSTALL}."
        )
        return Launch([PROGRAM], caveat)
    if _is_in_a_cache(Path(sys.prefix)):
        return _launch_from_source()
    caveat = (
        f"{PROGRAM} is not on PATH, so the entry holds a path of this machine. For one that a team can "
        f"commit, install it with {_INSTALL} and run init again."
    )
    return Launch([sys.executable, "-P", "-m", "mcp_evals"], caveat)


def is_ours(words: list[str]) -> bool:
    """Whether `init` may have written this start of a command. A user's own wrapper is left alone."""
    program = PureWindowsPath(words[0]).stem
    if len(words) == 1:
        return program == PROGRAM
    if program in ("uvx", "pipx"):
        return words[-1] == PROGRAM
    return words[1:] in (["-P", "-m", "mcp_evals"], ["-m", "mcp_evals"])


def why_dead(words: list[str], root: Path) -> str | None:
    """Why one of our commands cannot start the server on this machine, or None if it can."""
    command = words[0]
    if "$" in command:
        # Only the client knows what it puts there.
        return None
    if PureWindowsPath(command).name == command:
        return None if _on_path(command) else f"{command} is not on PATH"
    path = root / Path(command).expanduser()
    if not shutil.which(path):
        return f"{command} does not exist"
    if _is_in_a_cache(path.parent.parent):
        return f"{command} is in a cache, which may be cleared at any time"
    if words[-1] == "mcp_evals" and command != sys.executable and not _has_the_package(path):
        return f"{command} does not have {PROGRAM} installed"
    return None


def _on_path(program: str) -> Path | None:
    """uvx and `pipx run` put a temporary environment first on PATH, and the client will not have it."""
    for folder in os.get_exec_path():
        found = shutil.which(program, path=folder) if os.path.isabs(folder) else None
        if found and not _is_in_a_cache(Path(folder).parent):
            return Path(found)
    return None


def _is_in_a_cache(environment: Path) -> bool:
    """uv and pipx tag their caches. uv tags every environment too, so only the folders above it count."""
    return any(
        (folder / "CACHEDIR.TAG").exists() or folder.name.startswith(("archive-v", "environments-v"))
        for folder in environment.parents
    )


def _in_project_environment(program: Path, root: Path) -> bool:
    active = [os.environ.get(name) for name in ("VIRTUAL_ENV", "CONDA_PREFIX")]
    return program.is_relative_to(root) or str(program.parents[1]) in active


def _launch_from_source() -> Launch:
    """The uvx or pipx command that makes this temporary environment again."""
    from importlib.metadata import distribution

    origin = json.loads(distribution(PROGRAM).read_text("direct_url.json") or "{}")
    runners = (["uvx", "--from"], ["pipx", "run", "--spec"])
    runner = next((words for words in runners if _on_path(words[0])), None)
    if runner is None or "url" not in origin:
        raise UsageError(
            f"This copy of {PROGRAM} is in a cache, where a client cannot rely on it. "
            f"Install it with {_INSTALL}, and run init again."
        )
    source = origin["url"]
    if repository := origin.get("vcs_info"):
        revision = repository.get("requested_revision")
        source = f"{repository['vcs']}+{source}" + (f"@{revision}" if revision else "")
    caveat = (
        f"The entry has {runner[0]} fetch {PROGRAM} from {source}, and a first start may outlast a client's "
        f"patience. For a quick start on every machine, install it with {_INSTALL} and run init again."
    )
    return Launch([*runner, source, PROGRAM], caveat)


def _has_the_package(python: Path) -> bool:
    try:
        probe = [str(python), "-P", "-c", "import mcp_evals"]
        return (
            subprocess.run(probe, stdin=subprocess.DEVNULL, capture_output=True, timeout=20).returncode == 0
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
