"""Installs the package as users do. Its dependencies are borrowed from this environment, to stay offline."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest
from mcp import Client, StdioServerParameters

from tests.support.needs import ROOT, posix_only

pytestmark = [pytest.mark.anyio, posix_only]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def clone(tmp_path, git):
    """The checkout as it is now, as a repository of its own."""
    left_out = shutil.ignore_patterns(
        ".git", ".venv*", ".*_cache", ".mcp-evals", "__pycache__", "tests", "dist"
    )
    folder = shutil.copytree(ROOT, tmp_path / "clone", ignore=left_out)
    for words in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
        run(*git, *words, cwd=folder)
    return folder


def new_environment(folder):
    venv.create(folder, symlinks=True)
    (next(folder.glob("lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "bin"


def pip(scripts, *words):
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        scripts / "python",
        "install",
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
        "--ignore-installed",
        *words,
    )


@pytest.mark.parametrize("source", ["wheel", "git"])
async def test_an_installed_copy_runs_an_eval_and_serves_mcp(project, clone, tmp_path, source):
    scripts = new_environment(tmp_path / "environment")
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", cwd=clone)
    pip(scripts, next(clone.glob("dist/*.whl")) if source == "wheel" else f"git+{clone.as_uri()}")
    shutil.rmtree(clone)
    (package,) = scripts.parent.glob("lib/*/site-packages/mcp_evals")
    assert run(scripts / "python", "-c", "import mcp_evals; print(mcp_evals.__path__[0], end='')") == str(
        package
    )
    assert (package / "py.typed").exists()
    run(scripts / "mcp-evals", "init", "--skill")
    assert "5 passed" in run(scripts / "mcp-evals", "run")
    assert "<style>:root" in run(scripts / "mcp-evals", "export", "--format", "html")
    entry = json.loads((project.root / ".mcp.json").read_text())["mcpServers"]["mcp-evals"]
    async with Client(StdioServerParameters(**entry)) as client:
        assert "identical" in (await client.call_tool("run", {})).content[0].text
        assert (await client.read_resource("evals://api")).contents[0].text.startswith("# Python API")


async def test_the_checkout_s_own_entry_starts_from_any_folder(clone):
    scripts = new_environment(clone / ".venv")
    pip(scripts, clone)
    run(scripts / "python", "-c", "import dev; dev.stamp('product').touch()", cwd=clone / "tools")
    entry = json.loads((clone / ".mcp.json").read_text())["mcpServers"]["mcp-evals"]
    async with Client(
        StdioServerParameters(**entry, cwd=os.sep, env={"CLAUDE_PROJECT_DIR": str(clone)})
    ) as client:
        assert "36 cases" in (await client.call_tool("run", {"target": "triage"})).content[0].text
