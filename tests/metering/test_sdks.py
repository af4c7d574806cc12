"""Unchanged applications on the real SDKs, through the real command."""

import shutil
from pathlib import Path

import pytest
import urllib3

from tests.support.applications import EVAL, KEYS, SDKS
from tests.support.environments import Environment
from tests.support.needs import ROOT
from tests.support.wires import TOKENS


def outputs(project):
    return {name: case["trials"][0]["output"] for name, case in project.cases().items()}


@pytest.mark.parametrize("sdk", SDKS)
def test_every_way_of_calling_is_counted_and_replays_without_keys(project, providers, monkeypatch, sdk):
    project.write("app.py", f"URL = {providers.url!r}\n{SDKS[sdk]}")
    project.write("app_eval.py", EVAL)
    paid = project.run("--replay")
    calls, first = paid["cases"]["total"], outputs(project)
    assert (paid["cases"]["passed"], len(providers.requests), paid["tokens"]) == (
        calls,
        calls,
        calls * TOKENS,
    )
    assert paid["cost_usd"] > 0 and not paid["warnings"]
    stored = b"".join(
        path.read_bytes() for path in (project.root / ".mcp-evals").glob("*.db*") if path.is_file()
    )
    assert not any(key.encode() in stored for key in KEYS.values())

    # As in CI: no keys, no history, and the cache's one file.
    cache = (project.root / ".mcp-evals/cache.db").read_bytes()
    shutil.rmtree(project.root / ".mcp-evals")
    (project.root / ".mcp-evals").mkdir()
    (project.root / ".mcp-evals/cache.db").write_bytes(cache)
    for name in KEYS:
        monkeypatch.delenv(name)
    again = project.run("--replay-only")
    assert (len(providers.requests), outputs(project)) == (calls, first)
    assert (again["cached_calls"], again["tokens"], again["cost_usd"]) == (calls, 0, 0)
    assert sum(row["saved_usd"] for row in again["usage"]) == pytest.approx(paid["cost_usd"])


def test_the_example_against_the_real_local_model(project, local_models):
    shutil.copytree(
        ROOT / "examples/own_client", project.root, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".*")
    )
    # At this price each token costs a dollar.
    project.write("mcp-evals.toml", "timeout = 170\nprices.smollm2 = { input = 1e6, output = 1e6 }")
    env = {"OPENAI_BASE_URL": local_models["chat"], "OPENAI_API_KEY": "none", "MODEL": "smollm2"}
    paid, first = project.run(env=env), outputs(project)
    assert paid["scorers"]["frugal"]["mean"] == 1
    assert paid["cost_usd"] == pytest.approx(paid["tokens"]) and paid["tokens"] > 60
    again = project.run("--replay-only", env=env)
    assert (again["cached_calls"], again["tokens"], outputs(project)) == (3, 0, first)
    capped = project.run("--no-cache", "--max-cost", 1, "--concurrency", 1, env=env, code=3)
    assert capped["usage"][0]["calls"] == 1


def test_metering_replay_and_traces_need_no_packages_but_the_client(project, providers):
    Environment(project.root / ".venv")
    (site,) = (project.root / ".venv").glob("lib/*/site-packages")
    (site / "urllib3").symlink_to(Path(urllib3.__file__).parent)
    project.write_eval(f"""
        import mcp_evals, urllib3
        @mcp_evals.span
        def task(text):
            assert sys.prefix == "{project.root / ".venv"}"
            mcp_evals.wrap(lambda: "ok", name="log_in")()
            body = {{"model": "gpt-4o-mini", "messages": [{{"role": "user", "content": mcp_evals.prompt("p", text)}}]}}
            return urllib3.request("POST", "{providers.url}/v1/chat/completions", json=body).status
        def seen(trace): return trace.cost_usd > 0 and trace.tool_calls[0].result == "ok"
        Eval("e", data=[Case("Hi")], task=task, scorers=[seen], replay=True)
    """)
    assert project.run()["cases"]["passed"] == 1
    text = project.text("run")
    assert "1 passed" in text and "1 call replayed" in text and len(providers.requests) == 1
