"""Finds the run that a name means."""

from collections.abc import Iterable

from mcp_evals.analysis.baselines import speaks_for_its_code
from mcp_evals.operations.comparing.ancestry import Ancestry, commit_named
from mcp_evals.operations.comparing.choosing import counts_of
from mcp_evals.operations.comparing.reference import standing_at
from mcp_evals.project.git import worktree_name
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import NotFoundError

REFERENCE = "reference"


class NoRunThere(NotFoundError):
    """The name is that of a branch or commit, which has no run."""


def find_run(
    settings: Settings, history: History, name: str, *, of_eval: str = "", whole: bool = False
) -> RunRecord:
    """By its id or a prefix, `latest`, `previous`, `reference`, a tag, an eval's name, a branch or a commit.

    `latest`, `previous` and an eval's name prefer the runs of this worktree.
    """
    worktree = worktree_name(settings.root)
    if found := runs.named(history, name, of_eval=of_eval, whole=whole, worktree=worktree):
        return found
    if name == REFERENCE:
        return _reference(settings, history, find_run(settings, history, "latest", of_eval=of_eval))
    if found := _latest_sound(history, runs.of_branch(history, name, of_eval)):
        return found
    try:
        return runs.by_prefix(history, name)
    except NotFoundError:
        if not (commit := commit_named(settings.root, name)):
            raise
    if found := _latest_sound(history, runs.of_commit(history, commit, of_eval)):
        return found
    raise NoRunThere(
        f"No run{f' of {of_eval}' if of_eval else ''} was made at {name} (commit {commit[:7]}). "
        "Check it out and run there, or name another run."
    )


def _reference(settings: Settings, history: History, latest: RunRecord) -> RunRecord:
    standing = standing_at(history, Ancestry.of_project(settings.root), latest.eval, latest.file)
    if standing.reference is None:
        raise NotFoundError(
            f"{latest.eval} has no reference yet. Its first whole run that does not mostly error becomes one."
        )
    return runs.get(history, standing.reference)


def _latest_sound(history: History, found: Iterable[RunRecord]) -> RunRecord | None:
    """Where none is sound, the first."""
    first = None
    for run in found:
        if speaks_for_its_code(run, counts_of(history, run)):
            return run
        first = first or run
    return first
