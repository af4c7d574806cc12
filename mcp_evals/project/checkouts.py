"""The checkouts of a git repository, read from its files, since starting git takes longer than a warm run."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_MOVE = re.compile(r"^\w+ (\w+) [^>\n]*> (\d+) ", re.MULTILINE)


class Checkout(NamedTuple):
    folder: Path
    # Where git keeps this checkout's HEAD, and where it keeps what all checkouts share.
    git_folder: Path
    shared_folder: Path

    @property
    def worktree(self) -> str | None:
        """Git's name for a linked worktree. None for the main checkout."""
        return None if self.git_folder == self.shared_folder else self.git_folder.name

    @property
    def branch(self) -> str | None:
        head = _line_of(self.git_folder / "HEAD")
        return head.removeprefix("ref: refs/heads/") if head.startswith("ref: refs/heads/") else None

    @property
    def main_folder(self) -> Path | None:
        """The main checkout. A bare repository has none."""
        if not self.worktree:
            return self.folder
        return self.shared_folder.parent if self.shared_folder.name == ".git" else None

    def counterpart(self, path: Path, other: Path | None) -> Path | None:
        """Where a path of this checkout is in the checkout at `other`."""
        return other / path.relative_to(self.folder) if other and path.is_relative_to(self.folder) else None

    def moves_of(self, worktree: str | None) -> list[tuple[str, int]]:
        """Each commit that a worktree's HEAD has moved to, and the second. Empty if git keeps no such log."""
        folder = self.shared_folder / "worktrees" / worktree if worktree else self.shared_folder
        return [(commit, int(time)) for commit, time in _MOVE.findall(_line_of(folder / "logs" / "HEAD"))]

    def all_folders(self) -> list[Path]:
        """Every checkout of the repository that still exists, the main one first."""
        linked = [
            (pointer.parent / line).resolve().parent
            for pointer in sorted(self.shared_folder.glob("worktrees/*/gitdir"))
            if (line := _line_of(pointer))
        ]
        return [folder for folder in (self.main_folder, *linked) if folder and (folder / ".git").exists()]


def checkout_of(folder: Path) -> Checkout | None:
    """The checkout that holds the folder."""
    for top in (folder, *folder.parents):
        marker = top / ".git"
        if marker.is_dir():
            return Checkout(top, marker, marker)
        if marker.is_file():
            git_folder = (top / _line_of(marker).removeprefix("gitdir:").strip()).resolve()
            return Checkout(top, git_folder, (git_folder / _line_of(git_folder / "commondir")).resolve())
    return None


def is_worktree(folder: Path) -> bool:
    """Whether the folder is the top of a linked worktree. A submodule is none."""
    checkout = checkout_of(folder) if (folder / ".git").is_file() else None
    return bool(checkout and checkout.worktree)


def in_main_checkout(path: Path) -> Path | None:
    """The same place in the main checkout, for a path in a linked worktree."""
    checkout = checkout_of(path)
    return checkout.counterpart(path, checkout.main_folder) if checkout and checkout.worktree else None


def holder_of(path: Path, checkouts: Iterable[Path]) -> Path | None:
    """The innermost of the checkouts that holds the path, since a worktree may lie inside the main one."""
    return max(
        (folder for folder in checkouts if path.is_relative_to(folder)),
        key=lambda one: len(one.parts),
        default=None,
    )


def _line_of(file: Path) -> str:
    with suppress(OSError):
        return file.read_text(encoding="utf-8", errors="surrogateescape").strip()
    return ""
