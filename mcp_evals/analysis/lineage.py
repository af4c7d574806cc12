"""Which earlier runs led up to a checkout. Branches and worktrees share one history, but not their edits."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Literal, Protocol

from mcp_evals.store.records import RunRecord

# A `near` run serves only where there is no `own` one: after a reset, or with no run of committed code.
Relation = Literal["own", "near", "unrelated"]
TRUNKS = ("main", "master")
# How far past the first own run to look for another line of work that has been merged since.
_SEARCHED_RUNS = 200


class Commits(Protocol):
    """See `versions.commits`."""

    def includes(self, commit: str) -> bool | None: ...

    def precedes(self, commit: str, other: str) -> bool: ...

    def rewrote(self, commit: str) -> bool: ...

    def holder_of(self, run: RunRecord) -> str | None: ...

    def held_only_elsewhere(self, run: RunRecord) -> bool: ...


@dataclass
class Lineage:
    """A checkout, as it is now or as it was for a run, whose version it then has."""

    commits: Commits
    commit: str | None
    branch: str | None = None
    worktree: str | None = None
    version: str | None = None

    def relation(self, run: RunRecord) -> Relation:
        """Whether the code that a run tried is part of how this checkout came to be."""
        if self.commit is None or run.git_commit is None:
            return "own"
        branch, included = run.state.git_branch, self.commits.includes(run.git_commit)
        if included and (not run.git_dirty or (self.version and run.version == self.version)):
            return "own"
        if self.same_branch(run):
            if included:
                return "near" if self.carried_away(run) else "own"
            if branch and (included is None or self.commits.rewrote(run.git_commit)):
                return "own"
        if self._place(run):
            return "own"
        is_close = (branch and self.same_branch(run)) or (included and branch in TRUNKS)
        return "near" if is_close or included is None else "unrelated"

    def same_branch(self, run: RunRecord) -> bool:
        """Whether a run was made on this branch or, where there is none, in this worktree."""
        branch = run.state.git_branch
        return branch == self.branch and (branch is not None or run.state.git_worktree == self.worktree)

    def carried_away(self, run: RunRecord) -> bool:
        """Uncommitted edits belong to the branch on which they are then committed."""
        is_here = self.version and run.version == self.version
        return bool(self.commit and run.git_dirty and not is_here and self.commits.held_only_elsewhere(run))

    def _place(self, run: RunRecord) -> str | None:
        """The commit of this checkout that has the run's code. An old run goes by its own commit."""
        is_committed = not run.git_dirty if run.snapshot else not run.state.git_edited
        if is_committed and run.git_commit and self.commits.includes(run.git_commit):
            return run.git_commit
        return self.commits.holder_of(run)

    def heads(self, runs: Iterable[RunRecord]) -> list[RunRecord]:
        """Of runs, newest first: this branch's last, and the last that has arrived from another since then.

        They keep their order. Where no run is this checkout's own, it gives the first that is near.
        """
        remaining = iter(runs)
        near: list[RunRecord] = []
        carried: set[str | None] = set()
        for run in remaining:
            relation = self.relation(run)
            if run.state.git_edited and self.same_branch(run):
                # The edits that led up to those that were carried away went with them.
                if relation == "near":
                    carried.add(run.git_commit)
                elif run.git_commit in carried and run.version != self.version:
                    continue
            if relation == "own":
                return self._with_other_head(run, islice(remaining, _SEARCHED_RUNS))
            if relation == "near" and not near:
                near = [run]
        return near

    def _with_other_head(self, first: RunRecord, older: Iterable[RunRecord]) -> list[RunRecord]:
        if self.commit is None or (self.same_branch(first) and first.git_commit == self.commit):
            return [first]
        runs = [first, *older]
        mine = next(filter(self.same_branch, runs), None)
        if mine is None or self.relation(mine) != "own":
            return [first]
        arrived = next((run for run in runs if not self.same_branch(run) and self._is_news(run, mine)), None)
        return [run for run in runs if run is mine or run is arrived]

    def _is_news(self, run: RunRecord, mine: RunRecord) -> bool:
        place = self._place(run)
        return bool(place and not (mine.git_commit and self.commits.precedes(place, mine.git_commit)))

    def first_of(self, runs: Iterable[RunRecord]) -> RunRecord | None:
        return next(iter(self.heads(runs)), None)
