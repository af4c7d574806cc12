"""Follows the agent into a git worktree."""

from collections.abc import Sequence
from pathlib import Path

from mcp_evals.project.checkouts import checkout_of, holder_of
from mcp_evals.project.root import ROOT_MARKERS
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import shorten


def has_several(root: Path) -> bool:
    checkout = checkout_of(root)
    return bool(checkout and len(checkout.all_folders()) > 1)


def follow(root: Path, asked: str, hints: Sequence[Path]) -> Path:
    """The project's root in the checkout that the agent is in.

    `asked` is a call's `project`. `hints` are folders that may tell where the agent is, the best first.
    """
    checkout = checkout_of(root)
    folders = checkout.all_folders() if checkout else [root]
    if asked:
        folder = (root / Path(asked).expanduser()).resolve()
        holder = holder_of(folder, folders)
        if holder is None or not folder.is_dir():
            raise UsageError(
                f"project must be a folder of this repository, and {asked} is none. "
                f"Its checkouts are {', '.join(map(str, folders[:10]))}."
            )
        if folder != holder:
            inside = (one for one in (folder, *folder.parents) if one.is_relative_to(holder))
            return next(
                (one for one in inside if any((one / name).exists() for name in ROOT_MARKERS)), holder
            )
    else:
        holder = next(filter(None, (holder_of(hint.resolve(), folders) for hint in hints)), None)
    there = checkout.counterpart(root, holder) if checkout else None
    if there and not there.is_dir():
        raise UsageError(f"The checkout {holder} has no folder {there.name}. Name the project with project.")
    return there or root


def checkout_line(root: Path, *, asked: bool) -> str:
    """Says which checkout a reply is about, where there is more than one."""
    checkout = checkout_of(root)
    if checkout is None or len(checkout.all_folders()) < 2:
        return ""
    folder = str(root) if len(str(root)) <= 130 else f"…{str(root)[-129:]}"
    how = "Pass project again in each call." if asked else "For another worktree, pass project."
    return f"Checkout: {shorten(checkout.branch or 'detached HEAD', 60)} in {folder}. {how}"
