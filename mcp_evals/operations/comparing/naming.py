"""Finds the run that a name means."""

import re
from collections.abc import Iterable
from contextlib import suppress

from mcp_evals.analysis.baselines import is_experiment, speaks_for_its_code
from mcp_evals.operations.comparing.checkouts import lineage_now
from mcp_evals.operations.comparing.choosing import counts_of
from mcp_evals.operations.comparing.reference import standing_at
from mcp_evals.operations.comparing.starting import first_run, fork_of, run_of_fork, runs_held_by
from mcp_evals.project.git import commit_named, git_state, is_shallow, worktree_name
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import NotFoundError
from mcp_evals.versions.archive import Archive

REFERENCE, BEST, START = "reference", "best", "start"


def may_need_runs(baseline: str, candidate: str) -> bool:
    """Whether a comparison asks for the whole gain, for which either version may have to be run."""
    return baseline == START or candidate == BEST


class NoRunThere(NotFoundError):
    """The name is that of a branch or commit, whose code has no run."""


def find_run(
    settings: Settings, history: History, name: str, *, of_eval: str = "", whole: bool = False
) -> RunRecord:
    """By its id or a prefix, a word such as `latest`, a tag, its eval or version, a branch or a commit.

    `latest`, `previous` and an eval's name prefer the runs of this worktree.
    """
    archive = Archive(settings, history)
    found = run_or_commit(archive, name, of_eval=of_eval, whole=whole)
    if isinstance(found, RunRecord):
        return found
    if run := _latest_sound(history, runs_held_by(archive, found, of_eval)) or _from_before_versions(
        history, name, of_eval
    ):
        return run
    raise NoRunThere(
        f"No run{f' of {of_eval}' if of_eval else ''} has the code of {name} (commit {found[:7]}). "
        f"Make one with run --at {name}, or name another run."
    )


def run_or_commit(archive: Archive, name: str, *, of_eval: str = "", whole: bool = False) -> RunRecord | str:
    """A branch or commit that git knows is left as that commit."""
    history, root = archive.history, archive.settings.root
    if found := runs.named(history, name, of_eval=of_eval, whole=whole, worktree=worktree_name(root)):
        return found
    if name == REFERENCE or (
        name in (BEST, START) and not archive.ask_git("show-ref", "--heads", "--tags", name)
    ):
        return in_series(archive, name, find_run(archive.settings, history, "latest", of_eval=of_eval))
    if found := _latest_sound(history, runs.with_version(history, name)):
        return found
    if not archive.ask_git("show-ref", f"refs/heads/{name}"):
        with suppress(NotFoundError):
            return runs.by_prefix(history, name)
    # A branch that was deleted still names the runs that were made on it.
    if there := commit_named(root, name) or _latest_sound(history, runs.of_branch(history, name, of_eval)):
        return there
    try:
        return runs.by_prefix(history, name)
    except NotFoundError as error:
        raise type(error)(f"{error}{_why_git_lacks(archive, name)}") from None


def _why_git_lacks(archive: Archive, name: str) -> str:
    if problem := git_state(archive.settings.root).problem:
        return f" {problem}"
    if is_shallow(archive.top) and name.isprintable() and not name.endswith(".json"):
        branch = name.removeprefix("origin/")
        more = (
            "--deepen=50"
            if re.search(r"[~^]", name)
            else f"--depth=1 origin {branch}:refs/remotes/origin/{branch}"
        )
        return f" This clone is shallow. If that is a branch or commit, fetch it first: git fetch {more}"
    return ""


def _from_before_versions(history: History, branch: str, of_eval: str) -> RunRecord | None:
    """Such a run's code is unknown, so it stands for its branch until a run with a version is made there."""
    found = _latest_sound(history, runs.of_branch(history, branch, of_eval))
    return found if found and not found.snapshot else None


def in_series(archive: Archive, name: str, latest: RunRecord) -> RunRecord | str:
    """What `start`, `best` or `reference` means for the eval of that run."""
    lineage = lineage_now(archive)
    if name == START and (fork := fork_of(archive, lineage)):
        return run_of_fork(archive, fork, latest.eval) or fork
    standing = standing_at(archive, lineage, latest.eval, latest.file)
    if standing.reference is None:
        raise NotFoundError(
            f"{latest.eval} has no {name} yet. Its first whole run that does not mostly error becomes one."
        )
    if name == START:
        own = standing.replace(start=standing.trunk_start) if standing.fork else standing
        return first_run(archive, lineage, own, latest.eval, latest.file) or latest
    return runs.get(archive.history, (standing.kept if name == BEST else None) or standing.reference)


def _latest_sound(history: History, found: Iterable[RunRecord]) -> RunRecord | None:
    """A run with the default flags comes first. Where none is sound, it gives the newest."""
    newest = sound = None
    for run in found:
        newest = newest or run
        if speaks_for_its_code(run, counts_of(history, run)):
            if not is_experiment(run):
                return run
            sound = sound or run
    return sound or newest
