"""Frees the files that no kept run or undo needs."""

import time
from datetime import datetime

from mcp_evals.store import runs, snapshots
from mcp_evals.versions import restoring, trees
from mcp_evals.versions.archive import Archive


def remove_unused(archive: Archive) -> None:
    """A run or a restore that is under way may be about to refer to a file, which therefore stays."""
    history = archive.history
    if not history.exists:
        return
    with restoring.alone(archive):
        live = [
            datetime.fromisoformat(run.started_at).timestamp()
            for run in runs.search(history, status="running")[0]
        ]
        # A run keeps its first files just before it enters the history.
        used_before = min(live) - 60 if live else time.time()
        kept = snapshots.remove_unused(history)
        needed = {state.kept for name in kept for state in archive.load(name).files.values() if state.kept}
        archive.contents.remove_all_but(needed, used_before)
    trees.remove_idle(archive.top)
