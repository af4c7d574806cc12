"""What git knows of a project."""

import os
import subprocess
from collections.abc import Iterable
from pathlib import Path


def git_state(root: Path) -> tuple[str | None, bool | None]:
    """The commit and whether anything is uncommitted; None for what cannot be known."""
    if not any((folder / ".git").exists() for folder in (root, *root.parents)):
        return None, None
    command = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch", "--no-ahead-behind"]
    try:
        done = subprocess.run(command, cwd=root, stdin=subprocess.DEVNULL, capture_output=True, timeout=10)
    except (OSError, subprocess.TimeoutExpired):
        return None, None
    if done.returncode:
        return None, None
    lines = done.stdout.decode(errors="replace").splitlines()
    commit = next((line.split()[-1] for line in lines if line.startswith("# branch.oid")), "(initial)")
    return None if commit == "(initial)" else commit, any(not line.startswith("#") for line in lines)


def ignored_files(root: Path, files: Iterable[Path]) -> set[Path]:
    listed = b"\0".join(map(os.fsencode, files))
    try:
        done = subprocess.run(
            ["git", "check-ignore", "--stdin", "-z"], cwd=root, input=listed, capture_output=True, timeout=30
        )
    except (OSError, subprocess.TimeoutExpired):
        return set()
    return {Path(os.fsdecode(name)) for name in done.stdout.split(b"\0") if name}
