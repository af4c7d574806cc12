import json
import os
import shutil
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

from tests.support.needs import ROOT, need
from tests.support.project import Project
from tests.support.repository import Repository
from tests.support.scripted import Scripted
from tools import local_model

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def private_environment(tmp_path_factory, monkeypatch):
    """No test may see this machine's keys, settings or agent logs."""
    for name in list(os.environ):
        if name.startswith(
            ("MCP_EVALS", "CLAUDE", "CODEX", "OPENAI", "ANTHROPIC", "OTEL", "VIRTUAL_ENV", "CONDA", "POETRY")
        ) or name.endswith("_API_KEY"):
            monkeypatch.delenv(name)
    home = tmp_path_factory.mktemp("home")
    for name, folder in {
        "CLAUDE_CONFIG_DIR": ".claude",
        "CODEX_HOME": ".codex",
        "XDG_CONFIG_HOME": ".config",
        "XDG_CACHE_HOME": ".cache",
    }.items():
        monkeypatch.setenv(name, str(home / folder))


@pytest.fixture(autouse=True)
def no_late_spans(monkeypatch):
    """Spans are written a second later, which would be in another test's folder."""
    yield
    if tracing := sys.modules.get("mcp_evals.tracing.writer"):
        tracing.writer.flush()


@pytest.fixture
def project(tmp_path, monkeypatch):
    made = Project(tmp_path.resolve() / "project")
    monkeypatch.chdir(made.root)
    yield made
    made.end_processes()


@pytest.fixture
def git():
    need(shutil.which("git"), "git")
    return ["git", "-c", "user.name=t", "-c", "user.email=t@example.com", "-c", "commit.gpgsign=false"]


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
def scripted(monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", "test-key-1")
    monkeypatch.setenv("ANTHROPIC_API_KEY", "test-key-2")
    with Scripted() as server:
        yield server


@pytest.fixture(scope="session")
def local_models():
    is_downloaded = len(list(local_model.MODELS.glob("*.gguf"))) == 2
    need(local_model.llama_server() and is_downloaded, "the local models (tools/local_model.py --download)")
    command = [sys.executable, ROOT / "tools/local_model.py", "--until-stdin-closes"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as server:
        yield json.loads(server.stdout.readline())


@pytest.fixture
def repo(project, git):
    return Repository(project, git).fill().begin()
