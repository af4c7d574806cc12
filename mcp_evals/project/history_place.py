"""Where a project's history is. The worktrees of a repository, and the packages of a monorepo, share one."""

import os
from pathlib import Path
from typing import NamedTuple

from mcp_evals.project.checkouts import checkout_of
from mcp_evals.project.root import monorepo_root


class HistoryPlace(NamedTuple):
    # The `store` and `cache` settings start here.
    folder: Path
    # The project's place in the monorepo whose history this is, as in "packages/api". Otherwise empty.
    package: str = ""


def find_history(root: Path, store: str, *, is_default: bool) -> HistoryPlace:
    """A history that is already there stays in use. A new one goes where the most projects will find it."""
    top = monorepo_root(root) if is_default else root
    package = "" if top == root else root.relative_to(top).as_posix()
    places = [
        HistoryPlace(folder, name)
        for own, name in dict.fromkeys([(root, ""), (top, package)])
        for folder in (own, _shared_by_worktrees(own))
        if folder
    ]
    for place in places:
        if (place.folder / store).exists():
            return place
    return next((place for place in reversed(places) if os.access(place.folder, os.W_OK)), places[0])


def _shared_by_worktrees(folder: Path) -> Path | None:
    checkout = checkout_of(folder)
    if checkout is None or not checkout.worktree:
        return None
    # A bare repository has no main checkout, so its own folder serves.
    return checkout.counterpart(folder, checkout.main_folder or checkout.shared_folder)
