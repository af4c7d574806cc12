"""The lineage of a run, of the project as it is now, and of each branch."""

from mcp_evals.analysis.lineage import Lineage
from mcp_evals.project.checkouts import checkout_of
from mcp_evals.store.records import RunRecord
from mcp_evals.versions.archive import Archive
from mcp_evals.versions.commits import GitCommits


def lineage_of(archive: Archive, run: RunRecord) -> Lineage:
    """The checkout that a run was made in."""
    commits = GitCommits(archive, run.git_commit or "")
    return Lineage(commits, run.git_commit, run.state.git_branch, run.state.git_worktree, run.version)


def lineage_now(archive: Archive) -> Lineage:
    checkout = checkout_of(archive.settings.root)
    commit = checkout and archive.ask_git("rev-parse", "--verify", "--quiet", "HEAD")
    if not (checkout and commit):
        return Lineage(GitCommits(archive, ""), None)
    return Lineage(GitCommits(archive, commit), commit, checkout.branch, checkout.worktree)


def lineages_of_branches(archive: Archive) -> list[Lineage]:
    listed = archive.ask_git("for-each-ref", "--format=%(objectname) %(refname:lstrip=2)", "refs/heads") or ""
    tips = (line.split(" ", 1) for line in listed.splitlines())
    return [Lineage(GitCommits(archive, commit), commit, branch) for commit, branch in tips]
