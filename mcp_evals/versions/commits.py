"""What git knows of the commits behind one checkout, and which of them holds a run's code."""

from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from itertools import islice

from mcp_evals.project.checkouts import checkout_of
from mcp_evals.project.git import files_of, is_shallow
from mcp_evals.store.records import RunRecord
from mcp_evals.versions.archive import Archive
from mcp_evals.versions.differences import holds

_RECENT_COMMITS, _SEARCHED_COMMITS, _SEARCHED_BRANCHES, _CHECKED_COMMITS = 200, 100, 10, 3


class GitCommits:
    def __init__(self, archive: Archive, commit: str) -> None:
        self._archive, self._commit, self._ask = archive, commit, archive.ask_git

    def includes(self, commit: str) -> bool | None:
        """Whether it is the checkout's commit or an ancestor. None where this clone cannot tell."""
        if commit == self._commit:
            return True
        recent = self._ask("rev-list", f"--max-count={_RECENT_COMMITS}", self._commit, "--")
        if recent is None:
            return None
        if commit in recent or (
            len(recent.split()) == _RECENT_COMMITS and self.precedes(commit, self._commit)
        ):
            return True
        return (
            None
            if is_shallow(self._archive.top) and not self._ask("merge-base", commit, self._commit)
            else False
        )

    def precedes(self, commit: str, other: str) -> bool:
        """Whether it is the other commit or an ancestor of it. False where git cannot tell."""
        return commit == other or self._ask("merge-base", commit, other) == commit

    def rewrote(self, commit: str) -> bool:
        """A rebase and an amendment both keep a commit's author and the time of writing."""
        stamps = ("log", "--no-show-signature", "--format=%at %ae")
        later = self._ask(*stamps, f"--max-count={_RECENT_COMMITS}", self._commit, f"^{commit}", "--")
        return bool(later and self._ask(*stamps, "-1", commit, "--") in later.splitlines())

    def holder_of(self, run: RunRecord) -> str | None:
        """A recent commit of this checkout that has the run's code."""
        snapshot = self._archive.of_run(run)
        if snapshot is None or run.state.mixed:
            return None
        wanted = {
            name: state.id
            for name, state in snapshot.files.items()
            if state.role == "application" and state.tracking != "ignored"
        }
        likely = islice(self._having(wanted, run.git_commit), _CHECKED_COMMITS)
        return next((commit for commit in likely if holds(self._archive, commit, snapshot, run.eval)), None)

    def held_only_elsewhere(self, run: RunRecord) -> bool:
        """Whether its uncommitted edits became a commit of another branch, and not of this one."""
        if self._has_stayed_since(run):
            return False
        listed = (
            "for-each-ref",
            "--format=%(objectname)",
            "--sort=-committerdate",
            f"--count={_SEARCHED_BRANCHES}",
        )
        tips = (
            self._ask(*listed, f"--contains={run.git_commit}", f"--no-merged={self._commit}", "refs/heads")
            or ""
        )
        return any(
            GitCommits(self._archive, tip).holder_of(run) for tip in tips.split()
        ) and not self.holder_of(run)

    def _has_stayed_since(self, run: RunRecord) -> bool:
        """Edits cannot have left a worktree that has stayed at its commit, whoever else has them too."""
        checkout = checkout_of(self._archive.top)
        moves = checkout.moves_of(run.state.git_worktree) if checkout else []
        began = int(datetime.fromisoformat(run.started_at).timestamp())
        return bool(moves) and all(commit == run.git_commit for commit, time in moves if time >= began)

    def _having(self, wanted: dict[str, str], base: str | None) -> Iterator[str]:
        """The commits, back to `base`, at which each wanted file has that id. The oldest comes first."""
        files = files_of(self._archive.top, self._commit) or {}
        differing = {name for name, id in wanted.items() if (files[name].id if name in files else "") != id}
        found = []
        for commit, earlier_ids in self._steps:
            if not differing:
                found.append(commit)
            if commit == base:
                break
            for name in earlier_ids.keys() & wanted.keys():
                (differing.discard if earlier_ids[name] == wanted[name] else differing.add)(name)
        # Where few files are known, many commits fit, and the newest is the likeliest of the rest.
        return iter(dict.fromkeys([*found[-2:][::-1], *found]))

    @cached_property
    def _steps(self) -> list[tuple[str, dict[str, str]]]:
        """Each recent commit, newest first, with the ids that the files which it changed had before it."""
        log = (
            "log",
            "--first-parent",
            "-m",
            "--raw",
            "-z",
            "--no-abbrev",
            "--no-renames",
            "--no-show-signature",
        )
        listed = self._ask(
            *log, "--no-relative", "--format=%H", f"--max-count={_SEARCHED_COMMITS}", self._commit, "--"
        )
        words = iter((listed or "").split("\0"))
        steps: list[tuple[str, dict[str, str]]] = []
        for word in filter(None, map(str.strip, words)):
            if word.startswith(":"):
                earlier = word.split()[2]
                steps[-1][1][next(words)] = earlier if earlier.strip("0") else ""
            else:
                steps.append((word, {}))
        return steps
