"""Which earlier runs led up to a checkout. Branches and worktrees share one history, but not their edits."""

import subprocess
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal, Protocol

from mcp_evals.engine.git import git_state
from mcp_evals.store.records import RunRecord

# A `near` run serves only where there is no `own` one: after a rebase, or with no run of committed code.
Relation = Literal["own", "near", "unrelated"]
_TRUNKS = ("main", "master")
_RECENT_COMMITS = 200


class Commits(Protocol):
    """What git knows of the commits behind one checkout."""

    def includes(self, commit: str) -> bool:
        """Whether it is the checkout's commit or an ancestor of it."""

    def last_shared_with(self, branch: str) -> str | None:
        """The newest commit that the checkout has in common with a branch, if that still exists."""


@dataclass
class Ancestry:
    """A checkout, as it is now or as it was for a run."""

    commits: Commits
    commit: str | None
    branch: str | None = None
    worktree: str | None = None
    # The hash of each project file, where it is that of a run.
    code: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of_run(cls, root: Path, run: RunRecord) -> "Ancestry":
        """The checkout that a run was made in."""
        commits = GitCommits(root, run.git_commit or "")
        return cls(commits, run.git_commit, run.state.git_branch, run.state.git_worktree, run.code)

    @classmethod
    def of_project(cls, root: Path) -> "Ancestry":
        """The checkout that is in the project's folder now."""
        now = git_state(root)
        return cls(GitCommits(root, now.commit or ""), now.commit, now.branch, now.worktree)

    @classmethod
    def of_branches(cls, root: Path) -> list["Ancestry"]:
        """A checkout of each local branch."""
        listed = _git(root, "for-each-ref", "--format=%(objectname) %(refname:lstrip=2)", "refs/heads") or ""
        tips = (line.split(" ", 1) for line in listed.splitlines())
        return [cls(GitCommits(root, commit), commit, branch) for commit, branch in tips]

    def relation(self, run: RunRecord) -> Relation:
        """Whether the code that a run tried is part of how this checkout came to be."""
        if self.commit is None or run.git_commit is None:
            return "own"
        branch = run.state.git_branch
        same_branch = branch == self.branch and (
            branch is not None or run.state.git_worktree == self.worktree
        )
        if not self.commits.includes(run.git_commit):
            return "near" if same_branch and branch else "unrelated"
        if same_branch or not run.state.git_edited or (run.code and run.code == self.code):
            return "own"
        # It tried uncommitted edits on another branch. They led here only if that branch's next commit did.
        if branch and self.commits.last_shared_with(branch) not in (None, run.git_commit):
            return "own"
        return "near" if branch in _TRUNKS else "unrelated"

    def first_of(self, runs: Iterable[RunRecord]) -> RunRecord | None:
        """The first of these runs that is this checkout's own, or else the first that is near."""
        near = None
        for run in runs:
            relation = self.relation(run)
            if relation == "own":
                return run
            if relation == "near":
                near = near or run
        return near


class GitCommits:
    """Asks git as little as it can: nothing at all about a run of the same commit."""

    def __init__(self, root: Path, commit: str) -> None:
        self._root, self._commit = root, commit
        self._shared: dict[str, str | None] = {}

    def includes(self, commit: str) -> bool:
        """True also where git cannot tell, since a doubtful baseline is better than none."""
        if commit == self._commit or self._recent is None or commit in self._recent:
            return True
        return len(self._recent) == _RECENT_COMMITS and commit in self._all

    def last_shared_with(self, branch: str) -> str | None:
        """None for a branch that was deleted."""
        if branch not in self._shared:
            self._shared[branch] = _git(self._root, "merge-base", self._commit, f"refs/heads/{branch}")
        return self._shared[branch]

    @cached_property
    def _recent(self) -> set[str] | None:
        listed = _git(self._root, "rev-list", f"--max-count={_RECENT_COMMITS}", self._commit, "--")
        return set(listed.split()) if listed else None

    @cached_property
    def _all(self) -> set[str]:
        return set((_git(self._root, "rev-list", self._commit, "--") or "").split())


def commit_named(root: Path, name: str) -> str | None:
    """The commit that git knows by this name, such as HEAD~1, origin/main or a tag."""
    if name.startswith("-") or not name.isprintable() or len(name) > 300:
        return None
    return _git(root, "rev-parse", "--verify", "--quiet", f"{name}^{{commit}}")


def _git(root: Path, *words: str) -> str | None:
    try:
        done = subprocess.run(
            ["git", *words], cwd=root, stdin=subprocess.DEVNULL, capture_output=True, timeout=30
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    return None if done.returncode else done.stdout.decode(errors="replace").strip()
