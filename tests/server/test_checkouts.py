"""The server tests the checkout that the agent is in."""

import os
import subprocess

import pytest
from mcp import Client, StdioServerParameters, types

import mcp_evals
from mcp_evals.project.file_hashes import file_hash
from tests.support.environments import Environment
from tests.support.project import COMMAND, Project, Tools

pytestmark = pytest.mark.anyio

EVAL = 'from shop import answer\nEval("e", data=[Case(n, n) for n in range(30)], task=answer, scorers=[scorers.exact_match()])'


@pytest.fixture
def worktree(project, git):
    """It lies inside the main checkout, as Claude Code's do, and its application is broken."""
    project.write("lib/shop.py", "def answer(n): return n")
    project.write_eval(EVAL)
    project.write(".gitignore", ".venv\n.env\n.claude")
    (Environment(project.root / ".venv").packages / "shop.pth").write_text(str(project.root / "lib"))
    folder = project.root / ".claude/worktrees/fix"
    for words in (
        ["init", "-b", "main"],
        ["add", "."],
        ["commit", "-m", "Begin"],
        ["worktree", "add", "-b", "fix", folder],
    ):
        subprocess.run([*git, *words], cwd=project.root, check=True, capture_output=True)
    (folder / "lib/shop.py").write_text("def answer(n): return -1")
    return folder


def server(project, cwd, **options):
    """With the entry that the first release wrote."""
    arguments = [*COMMAND[1:], "mcp", "--project", str(project.root)]
    return Client(
        StdioServerParameters(command=COMMAND[0], args=arguments, env=dict(os.environ), cwd=cwd), **options
    )


async def test_it_follows_its_working_folder_and_the_project_argument(project, worktree, tmp_path):
    project.run()
    async with server(project, worktree) as client:
        tools = Tools(client)
        reply = await tools.text("run")
        assert "0 passed, 30 failed" in reply
        assert "regressed" in reply
        assert f"Checkout: fix in {worktree}." in reply
        in_main = await tools.json("run", project=str(project.root))
        assert (in_main["runs"][0]["cases"]["passed"], in_main["checkout"][:14]) == (30, "Checkout: main")
        assert "of this repository" in await tools.text("run", project=str(tmp_path), error=True)
    assert not (worktree / ".mcp-evals").exists()


@pytest.mark.parametrize("mode", [{}, {"mode": "legacy"}], ids=["2026", "legacy"])
async def test_it_follows_the_client_s_roots(project, worktree, mode):
    folders = [project.root]

    async def roots(_):
        return types.ListRootsResult(roots=[types.Root(uri=folders[0].as_uri())])

    async with server(project, project.root, list_roots_callback=roots, **mode) as client:
        assert "30 passed" in await Tools(client).text("run")
        folders[0] = worktree
        assert "0 passed, 30 failed" in await Tools(client).text("run")


def test_code_from_another_checkout_is_named(project, worktree):
    (project.root / "lib/shop.py").rename(project.root / "lib/elsewhere.py")
    (worktree / "lib/shop.py").write_text(
        f"import sys; sys.path.append({str(project.root / 'lib')!r})\nfrom elsewhere import answer"
    )
    (warning,) = project.run("--project", worktree)["warnings"]
    assert f"elsewhere was imported from another checkout, {project.root}" in warning


def test_a_worktree_s_own_history_stays_in_use(project, worktree):
    first = project.run()["id"]
    (project.root / ".mcp-evals").rename(worktree / ".mcp-evals")
    project.run()
    assert [run["id"] for run in project.json("history", "--project", worktree)["runs"]] == [first]


def test_a_monorepo_s_package_works_from_the_root_and_from_inside(project, git):
    subprocess.run([*git, "init"], cwd=project.root, check=True, capture_output=True)
    api = Project(project.root / "packages/api")
    Project(project.root / "packages/common").write("src/common/__init__.py", "ONE = 1")
    project.write(".env", "SHIFT=0")
    api.write(
        "src/api/__init__.py",
        "import os, common\ndef answer(n): return n * common.ONE + int(os.environ['SHIFT'])",
    )
    api.write_eval(EVAL.replace("shop", "api"), "evals/api_eval.py")
    api.write(".env", "UNUSED=1")
    from_root = project.run()
    assert "did not read the .env of packages/api" in from_root["warnings"][0]
    project.edit("packages/common/src/common/__init__.py", "1", "2")
    from_inside = api.run()
    assert (from_root["cases"]["passed"], from_inside["cases"]["passed"]) == (30, 1)
    assert from_inside["comparison"]["baseline"] == from_root["id"]
    assert from_inside["comparison"]["differences"] == [
        "edited ../common/src/common/__init__.py",
        "working folder the root → packages/api (for the same .env and paths, run from the root)",
    ]
    assert project.run("--failed", from_inside["id"])["file"] == "packages/api/evals/api_eval.py"
    assert not (api.root / ".mcp-evals").exists()


def test_a_change_to_dotenv_is_an_edit_whose_hash_is_not_exported(project):
    def run(limit):
        project.write(".env", f"LIMIT={limit}")
        return mcp_evals.run(mcp_evals.Eval("e", data=[mcp_evals.Case("a")], task=str, scorers=[passes]))

    def passes(output):
        return True

    run(50)
    assert run(90).comparison.differences == ["edited .env"]
    assert file_hash(project.root / ".env") not in project.text("export", "latest", "--format", "json")
