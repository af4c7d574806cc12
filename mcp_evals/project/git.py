"""What git knows of a project."""

import os
import queue
import subprocess
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from mcp_evals.project.checkouts import checkout_of


class GitState(NamedTuple):
    """None stands for what cannot be known."""

    commit: str | None = None
    dirty: bool | None = None
    branch: str | None = None
    # Whether a tracked file was modified. `dirty` also counts files that git does not track.
    edited: bool = False
    worktree: str | None = None


def git_output(root: Path, *words: str, timeout: float = 30) -> bytes | None:
    """None if git is missing, fails or takes too long."""
    try:
        done = subprocess.run(
            ["git", *words], cwd=root, stdin=subprocess.DEVNULL, capture_output=True, timeout=timeout
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    return None if done.returncode else done.stdout


def git_state(root: Path) -> GitState:
    if not any((folder / ".git").exists() for folder in (root, *root.parents)):
        return GitState()
    status = ("--no-optional-locks", "status", "--porcelain=v2", "--branch", "--no-ahead-behind")
    output = git_output(root, *status, timeout=10)
    if output is None:
        return GitState()
    lines = output.decode(errors="replace").splitlines()
    commit = next((line.split()[-1] for line in lines if line.startswith("# branch.oid")), "(initial)")
    branch = next((line.split()[-1] for line in lines if line.startswith("# branch.head")), "(detached)")
    return GitState(
        branch=None if branch == "(detached)" else branch,
        commit=None if commit == "(initial)" else commit,
        edited=any(line.startswith(("1 ", "2 ", "u ")) for line in lines),
        worktree=worktree_name(root),
        dirty=any(not line.startswith("#") for line in lines),
    )


def worktree_name(root: Path) -> str | None:
    """The name that git has for the linked worktree that holds `root`. None in the main checkout."""
    checkout = checkout_of(root)
    return checkout.worktree if checkout else None


def ask_in_background(root: Path) -> Callable[[], GitState]:
    """Git works while the data is read. Calling the result waits for its answer."""
    answer: queue.SimpleQueue[GitState] = queue.SimpleQueue()
    threading.Thread(target=lambda: answer.put(git_state(root)), daemon=True).start()
    return answer.get


def ignored_files(root: Path, files: Iterable[Path]) -> set[Path]:
    listed = b"\0".join(map(os.fsencode, files))
    try:
        done = subprocess.run(
            ["git", "check-ignore", "--stdin", "-z"], cwd=root, input=listed, capture_output=True, timeout=30
        )
    except (OSError, subprocess.TimeoutExpired):
        return set()
    return {Path(os.fsdecode(name)) for name in done.stdout.split(b"\0") if name}
