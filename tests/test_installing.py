"""Installs the package as users do. Its dependencies are borrowed from this environment, to stay offline."""

import json
import os
import shutil
import subprocess
import sys
import venv
from importlib import metadata

import pytest
from mcp import Client, StdioServerParameters
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.needs import ROOT, posix_only

pytestmark = [pytest.mark.anyio, posix_only]
OFFLINE = ["--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed", "--no-compile"]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def clone(tmp_path, git):
    """The checkout as it is now, as a repository of its own."""
    left_out = shutil.ignore_patterns(
        ".git", ".venv*", ".*_cache", ".mcp-evals", "__pycache__", "tests", "dist", "build"
    )
    folder = shutil.copytree(ROOT, tmp_path / "clone", ignore=left_out)
    for words in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
        run(*git, *words, cwd=folder)
    return folder


def new_environment(folder):
    venv.create(folder, symlinks=True)
    (next(folder.glob("lib/*/site-packages")) / "borrowed.pth").write_text(
        str(metadata.distribution("mcp").locate_file(""))
    )
    return folder / "bin"


def pip(scripts, wanted):
    run(sys.executable, "-m", "pip", "--python", scripts / "python", "install", *OFFLINE, wanted)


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
    path = {"PATH": f"{scripts}{os.pathsep}{os.environ['PATH']}"}
    run("mcp-evals", "init", "--skill", env=os.environ | path)
    assert "5 passed" in run(scripts / "mcp-evals", "run")
    assert "<style>:root" in run(scripts / "mcp-evals", "export", "--format", "html")
    entry = json.loads((project.root / ".mcp.json").read_text())["mcpServers"]["mcp-evals"]
    async with Client(StdioServerParameters(**entry, env=path)) as client:
        assert "identical" in (await client.call_tool("run", {})).content[0].text
        assert (await client.read_resource("evals://api")).contents[0].text.startswith("# Python API")


def required_by(requirements):
    """The names of all packages that installing these brings along, going by this environment's versions."""
    names = set()
    for requirement in map(Requirement, requirements):
        if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
            names |= {
                canonicalize_name(requirement.name),
                *required_by(metadata.requires(requirement.name) or ()),
            }
    return names


APPLICATION = """
import mcp_evals, pydantic

class Reply(pydantic.BaseModel):
    tone: str = "warm"

reply = mcp_evals.flags("reply", Reply)
mcp_evals.init()
with mcp_evals.span("answer", input="Hi") as span:
    text = mcp_evals.prompt("support", "Be {{tone}}.", {"tone": reply.tone})
    span.set_output(text)
    mcp_evals.online_eval("support", output=text, scorers=[mcp_evals.scorers.contains("warm")], wait=True)
mcp_evals.feedback(span, thumbs="up")
print(text)
"""


@pytest.mark.parametrize("source", ["path", "git"])
def test_the_slim_distribution_serves_an_application_with_few_packages(project, clone, tmp_path, source):
    venv.create(tmp_path / "slim", symlinks=True)
    scripts = tmp_path / "slim/bin"
    (packages,) = scripts.parent.glob("lib/*/site-packages")
    wanted = clone / "slim" if source == "path" else f"git+{clone.as_uri()}#subdirectory=slim"
    run(sys.executable, "-m", "pip", "install", *OFFLINE, "--target", packages, wanted)
    (slim,) = metadata.distributions(path=[str(packages)])
    brought = required_by(slim.requires)
    assert len(brought) + 1 <= 15
    for name in brought:
        for top in {file.parts[0] for file in metadata.files(name)} - {"..", "__pycache__"}:
            (packages / top).symlink_to(metadata.distribution(name).locate_file(top))
    project.write(".env", "SHOP_MODE=live")
    done = subprocess.run([scripts / "python", "-c", APPLICATION], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("Be warm.\n", "")
    assert project.sql("SELECT name FROM spans") == [("answer",)]
    assert project.sql("SELECT value, thumbs FROM online_scores, feedback") == [(1, "up")]
    refused = subprocess.run([scripts / "python", "-m", "mcp_evals", "mcp"], capture_output=True, text=True)
    assert (refused.returncode, "Install the full mcp-evals" in refused.stderr) == (2, True)


async def test_the_checkout_s_own_entry_starts_from_any_folder(clone):
    scripts = new_environment(clone / ".venv")
    pip(scripts, clone)
    run(scripts / "python", "-c", "import dev; dev.stamp('product').touch()", cwd=clone / "tools")
    entry = json.loads((clone / ".mcp.json").read_text())["mcpServers"]["mcp-evals"]
    async with Client(
        StdioServerParameters(**entry, cwd=os.sep, env={"CLAUDE_PROJECT_DIR": str(clone)})
    ) as client:
        assert "36 cases" in (await client.call_tool("run", {"target": "triage"})).content[0].text
