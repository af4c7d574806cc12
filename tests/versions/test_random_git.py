"""Whatever is done in git, a name gives a run of the right content, or says that there is none."""

import random
from contextlib import closing

import pytest

from mcp_evals.engine.executors.warm import WarmExecutor
from mcp_evals.operations.comparing.naming import NoRunThere
from mcp_evals.operations.history.results import results
from mcp_evals.operations.running.launching import Control
from mcp_evals.operations.running.request import RunRequest
from mcp_evals.operations.running.run import run
from mcp_evals.project.settings import load_settings

PARTS = ("a.txt", "b.txt")


@pytest.mark.parametrize("seed", range(3))
def test_names_after_random_edits_commits_branches_merges_rebases_and_stashes(project, repo, seed):
    seeded, settings = random.Random(seed), load_settings(project.root)
    project.write(
        "app.py", f"def answer(number):\n    return ' '.join(open(name).read() for name in {PARTS})"
    )
    repo.cases(1)
    for name in PARTS:
        project.write(name, "0")
    repo.commit()
    branches, versions = ["main"], {}

    def attempt(*words):
        repo.git(*words, check=False)
        for operation in ("merge", "rebase", "revert"):
            repo.git(operation, "--abort", check=False)
        if repo.git("ls-files", "--unmerged"):
            repo.git("reset", "--hard")

    def branch():
        branches.append(f"b{len(branches)}")
        repo.git("checkout", "-b", branches[-1])

    def run_here():
        (made,) = run(settings, RunRequest(), Control(executor)).runs
        assert versions.setdefault(" ".join(map(repo.read, PARTS)), made.version) == made.version
        assert len(set(versions.values())) == len(versions)

    steps = [
        *[lambda: project.write(seeded.choice(PARTS), str(seeded.randrange(3)))] * 4,
        *[run_here] * 5,
        *[repo.commit] * 2,
        branch,
        lambda: project.write("README.md", str(seeded.random())),
        lambda: attempt("checkout", "."),
        lambda: (
            attempt("revert", "--no-edit", "HEAD")
            if int(repo.git("rev-list", "--count", "HEAD")) > 2
            else None
        ),
        lambda: attempt("checkout", seeded.choice(branches)),
        lambda: attempt("merge", "--no-edit", seeded.choice(branches)),
        lambda: attempt("rebase", seeded.choice(branches)),
        lambda: attempt("commit", "-a", "--amend", "--no-edit", "--allow-empty"),
        lambda: attempt("stash"),
        lambda: attempt("stash", "pop"),
    ]
    found = 0
    with closing(WarmExecutor()) as executor:
        run_here()
        for number in range(80):
            seeded.choice(steps)()
            if number % 4:
                continue
            for name in (
                "HEAD",
                seeded.choice(branches),
                seeded.choice(repo.git("rev-list", "HEAD").split()[:-1]),
            ):
                content = " ".join(repo.git("show", f"{name}:{part}") for part in PARTS)
                if content in versions:
                    assert results(settings, name).cases[0].trials[0].output == content
                    found += 1
                else:
                    with pytest.raises(NoRunThere):
                        results(settings, name)
    assert found > 10
