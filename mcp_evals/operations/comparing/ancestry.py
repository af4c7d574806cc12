"""Which earlier runs led up to a checkout. Branches and worktrees share one history, but not their edits."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Literal, Protocol

from mcp_evals.project.file_hashes import READ_UP_TO, content_hash
from mcp_evals.project.git import git_output, git_state
from mcp_evals.store.records import RunRecord

# A `near` run serves only where there is no `own` one: after a reset, or with no run of committed code.
Relation = Literal["own", "near", "unrelated"]
_TRUNKS = ("main", "master")
_RECENT_COMMITS = 200
# How far back to look for a commit of a run's code, and for a branch's own last run.
_SEARCHED_COMMITS, _SEARCHED_RUNS = 50, 200


class Commits(Protocol):
    """What git knows of the commits behind one checkout."""

    def includes(self, commit: str) -> bool:
        """Whether it is the checkout's commit or an ancestor of it."""

    def last_shared_with(self, branch: str) -> str | None:
        """The newest commit that the checkout has in common with a branch, if that still exists."""

    def rewrote(self, commit: str) -> bool:
        """Whether the checkout has that commit in a rebased or amended form."""

    def committed(self, code: Mapping[str, str], since: str, *, elsewhere: bool = False) -> bool:
        """Whether a commit that `since` lacks has these files: here, or else only on other branches."""

    def precedes(self, commit: str, other: str) -> bool:
        """Whether it is the other commit or an ancestor of it."""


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
        branch, same_branch = run.state.git_branch, self.same_branch(run)
        if not self.commits.includes(run.git_commit):
            if (same_branch and self.commits.rewrote(run.git_commit)) or self._has_code_of(run):
                return "own"
            return "near" if same_branch and branch else "unrelated"
        if not run.state.git_edited or (run.code and run.code == self.code):
            return "own"
        if same_branch:
            return "near" if self._carried_away(run) else "own"
        # It tried uncommitted edits on another branch. They led here only if they were committed.
        if branch and self.commits.last_shared_with(branch) not in (None, run.git_commit):
            return "own"
        if self._has_code_of(run):
            return "own"
        return "near" if branch in _TRUNKS else "unrelated"

    def same_branch(self, run: RunRecord) -> bool:
        """Whether a run was made on this branch or, where there is none, in this worktree."""
        branch = run.state.git_branch
        return branch == self.branch and (branch is not None or run.state.git_worktree == self.worktree)

    def _has_code_of(self, run: RunRecord) -> bool:
        return self.commits.committed(run.code, run.git_commit or "")

    def _carried_away(self, run: RunRecord) -> bool:
        """Whether its uncommitted edits became a commit of another branch, and not of this one."""
        elsewhere = self.commits.committed(run.code, run.git_commit or "", elsewhere=True)
        return elsewhere and not self._has_code_of(run)

    def first_of(self, runs: Iterable[RunRecord]) -> RunRecord | None:
        """The first of these runs that is this checkout's own, or else the first that is near."""
        near = None
        remaining = iter(runs)
        carried: set[str | None] = set()
        for run in remaining:
            relation = self.relation(run)
            if run.state.git_edited and self.same_branch(run):
                # The edits that led up to those that were carried away went with them.
                if relation == "near":
                    carried.add(run.git_commit)
                elif run.git_commit in carried and run.code != self.code:
                    continue
            if relation == "own":
                return self._unless_passed(run, remaining)
            if relation == "near":
                near = near or run
        return near

    def _unless_passed(self, run: RunRecord, older: Iterable[RunRecord]) -> RunRecord:
        """Another branch's run gives way to this branch's last one, if that already had its commit."""
        if self.commit is None or self.same_branch(run) or run.state.git_edited:
            return run
        between = [run]
        for mine in islice(older, _SEARCHED_RUNS):
            if self.same_branch(mine):
                if self.relation(mine) != "own":
                    return run
                news = (one for one in between if self.relation(one) == "own" and not self._had(mine, one))
                return next(news, mine)
            between.append(mine)
        return run

    def _had(self, run: RunRecord, other: RunRecord) -> bool:
        if other.state.git_edited or not (run.git_commit and other.git_commit):
            return False
        return self.commits.precedes(other.git_commit, run.git_commit)


class GitCommits:
    """Asks git as little as it can, and nothing twice."""

    def __init__(self, root: Path, commit: str) -> None:
        self._root, self._commit = root, commit
        self._answers: dict[tuple[str, ...], str | None] = {}
        self._hashes: dict[str, str] = {}

    def includes(self, commit: str) -> bool:
        """True also where git cannot tell, since a doubtful baseline is better than none."""
        if commit == self._commit or self._recent is None or commit in self._recent:
            return True
        return len(self._recent) == _RECENT_COMMITS and commit in self._all

    def last_shared_with(self, branch: str) -> str | None:
        """None for a branch that was deleted."""
        return self._ask("merge-base", self._commit, f"refs/heads/{branch}")

    def precedes(self, commit: str, other: str) -> bool:
        """False where git cannot tell."""
        return commit == other or self._ask("merge-base", commit, other) == commit

    def rewrote(self, commit: str) -> bool:
        """A rebase and an amendment both keep a commit's author and the time of writing."""
        stamps = ("log", "--no-show-signature", "--format=%at %ae")
        later = self._ask(*stamps, f"--max-count={_RECENT_COMMITS}", self._commit, f"^{commit}", "--")
        return bool(later and self._ask(*stamps, "-1", commit, "--") in later.splitlines())

    def committed(self, code: Mapping[str, str], since: str, *, elsewhere: bool = False) -> bool:
        """Goes by content, which outlasts a squash. Files that git does not track are left out."""
        if not code or (since == self._commit and not elsewhere):
            return False
        tips = ("--branches", f"^{self._commit}") if elsewhere else (self._commit,)
        names = sorted(name for name in code if not Path(name).is_absolute())
        search = ("rev-list", "--ignore-missing", f"--max-count={_SEARCHED_COMMITS}", *tips, f"^{since}")
        commits = self._ask("--literal-pathspecs", *search, "--", *names) or ""
        return any(self._holds(commit, names, code) for commit in commits.split())

    def _holds(self, commit: str, names: list[str], code: Mapping[str, str]) -> bool:
        listed = self._ask("--literal-pathspecs", "ls-tree", "-lz", commit, "--", *names) or ""
        entries = (entry.split(None, 4) for entry in listed.split("\0") if entry)
        # A run's hash of a link or of a large file is not that of its blob.
        blobs = {
            name: blob
            for mode, _, blob, size, name in entries
            if name in code and mode.startswith("100") and size.isdigit() and int(size) <= READ_UP_TO
        }
        return bool(blobs) and all(code[name] == self._hash_of(blob) for name, blob in blobs.items())

    def _hash_of(self, blob: str) -> str:
        if blob not in self._hashes:
            self._hashes[blob] = content_hash(git_output(self._root, "cat-file", "blob", blob) or b"")
        return self._hashes[blob]

    def _ask(self, *words: str) -> str | None:
        if words not in self._answers:
            self._answers[words] = _git(self._root, *words)
        return self._answers[words]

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
    output = git_output(root, *words)
    return None if output is None else output.decode(errors="replace").strip()
