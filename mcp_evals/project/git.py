"""What git knows of a project. Git is only ever read."""

import os
import subprocess
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple

from mcp_evals.project.checkouts import checkout_of
from mcp_evals.support.shell import command_line
from mcp_evals.support.text import one_line

# Whether git tracks a file, could track it, or is told not to.
Tracking = Literal["tracked", "untracked", "ignored"]
# A fetch of missing objects would use the network, and write to the repository.
_READ_ONLY = {"GIT_OPTIONAL_LOCKS": "0", "GIT_NO_LAZY_FETCH": "1", "GIT_LFS_SKIP_SMUDGE": "1", "LC_ALL": "C"}
_FIELDS_BEFORE_NAME = {"1": 8, "u": 10, "?": 1}


class GitState(NamedTuple):
    """None stands for what cannot be known."""

    commit: str | None = None
    dirty: bool | None = None
    branch: str | None = None
    # Whether a tracked file was modified. `dirty` also counts files that git does not track.
    edited: bool = False
    worktree: str | None = None
    # The files that differ from the commit, by their names from the top of the repository.
    changes: Mapping[str, Tracking] | None = None
    # Why git did not answer although this is a repository, with the remedy.
    problem: str | None = None


class Entry(NamedTuple):
    """A file of a commit."""

    mode: str
    id: str


def _git(root: Path, words: Iterable[str], given: bytes = b"") -> "subprocess.CompletedProcess[bytes]":
    command = ["git", *words]
    try:
        return subprocess.run(
            command, cwd=root, input=given, capture_output=True, timeout=60, env=os.environ | _READ_ONLY
        )
    except (OSError, subprocess.TimeoutExpired) as problem:
        return subprocess.CompletedProcess(command, -1, b"", str(problem).encode())


def git_output(root: Path, *words: str, given: bytes = b"") -> bytes | None:
    """None if git is missing, fails or takes too long."""
    done = _git(root, words, given)
    return None if done.returncode else done.stdout


def git_text(root: Path, *words: str) -> str | None:
    output = git_output(root, *words)
    return None if output is None else os.fsdecode(output).strip()


def git_state(root: Path) -> GitState:
    checkout = checkout_of(root)
    if checkout is None or not (checkout.git_folder / "HEAD").exists():
        return GitState()
    status = ("status", "--porcelain=v2", "-z", "--branch", "--no-ahead-behind", "--no-renames")
    done = _git(root, (*status, "--untracked-files=all", "--ignore-submodules=untracked"))
    if done.returncode:
        return GitState(problem=_explained(os.fsdecode(done.stderr), checkout.folder))
    headers: dict[str, str] = {}
    changes: dict[str, Tracking] = {}
    for line in filter(None, os.fsdecode(done.stdout).split("\0")):
        if line.startswith("#"):
            _, name, value = line.split(" ", 2)
            headers[name] = value
        else:
            name = line.split(" ", _FIELDS_BEFORE_NAME[line[0]])[-1]
            changes.setdefault(name, "untracked" if line[0] == "?" else "tracked")
    commit, branch = headers["branch.oid"], headers["branch.head"]
    return GitState(
        commit=None if commit == "(initial)" else commit,
        dirty=bool(changes),
        branch=None if branch == "(detached)" else branch,
        edited="tracked" in changes.values(),
        worktree=checkout.worktree,
        changes=changes,
    )


def _explained(complaint: str, top: Path) -> str:
    if "dubious ownership" not in complaint:
        return (
            "Git could not read this repository, so commits and branches are unknown: "
            f"{one_line(complaint, 160)}"
        )
    remedy = command_line(["git", "config", "--global", "--add", "safe.directory", str(top)])
    return (
        f"Git refuses this folder for dubious ownership, so commits and branches are unknown. Run: {remedy}"
    )


def worktree_name(root: Path) -> str | None:
    """The name that git has for the linked worktree that holds `root`. None in the main checkout."""
    checkout = checkout_of(root)
    return checkout.worktree if checkout else None


def ignored_files(root: Path, files: Iterable[Path]) -> set[Path]:
    listed = git_output(root, "check-ignore", "--stdin", "-z", given=b"\0".join(map(os.fsencode, files)))
    return {Path(os.fsdecode(name)) for name in (listed or b"").split(b"\0") if name}


def commit_named(root: Path, name: str) -> str | None:
    """The commit that git knows by this name, such as HEAD~1. A fresh clone has main as origin/main."""
    if name.startswith("-") or not name.isprintable() or len(name) > 300:
        return None
    found = (
        git_text(root, "rev-parse", "--verify", "--quiet", f"{one}^{{commit}}")
        for one in (name, f"origin/{name}")
    )
    return next(filter(None, found), None)


def is_shallow(root: Path) -> bool:
    """Whether the clone lacks older commits."""
    checkout = checkout_of(root)
    return bool(checkout and (checkout.shared_folder / "shallow").exists())


def is_litter(name: str) -> bool:
    """Whether tools leave it behind. It is no part of the code, even where it has been committed."""
    return "__pycache__/" in name or ".pytest_cache/" in name or name.endswith(".DS_Store")


def files_of(top: Path, commit: str) -> Mapping[str, Entry] | None:
    """None for a commit that this clone does not have."""
    try:
        return _files_of(top, commit)
    except LookupError:
        return None


@lru_cache(maxsize=4)
def _files_of(top: Path, commit: str) -> Mapping[str, Entry]:
    listed = git_output(top, "ls-tree", "-r", "-z", "--full-tree", commit)
    if listed is None:
        raise LookupError(commit)
    rows = (row.partition("\t") for row in os.fsdecode(listed).split("\0")[:-1])
    return {
        name: Entry(about[:6], about.rpartition(" ")[2]) for about, _, name in rows if not is_litter(name)
    }
