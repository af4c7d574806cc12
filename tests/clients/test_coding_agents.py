"""tasks.coding_agent with the real Claude Code and Codex, and a scripted model."""

import json
import os

import pytest

from tests.clients.machine import call
from tests.support.environments import Environment
from tests.support.project import COMMAND

SKILL = "---\nname: {0}\ndescription: Marks {0}\n---\nText"
SERVER = """
import json, sys
for line in sys.stdin:
    asked = json.loads(line)
    answers = {
        "initialize": {"protocolVersion": "2025-06-18", "capabilities": {"tools": {}}, "serverInfo": {"name": "s", "version": "1"}},
        "tools/list": {"tools": [{"name": "look", "inputSchema": {"type": "object"}}]},
        "tools/call": {"content": [{"type": "text", "text": "LOOKED-UP"}]},
    }
    answer = {"result": answers[asked["method"]]} if asked["method"] in answers else {"error": {"code": -32601, "message": "no"}}
    if "id" in asked:
        print(json.dumps({"jsonrpc": "2.0", "id": asked["id"], **answer}), flush=True)
"""


def shell(agent, command, **more):
    if agent == "claude":
        return call("Bash", {"command": command}, **more)
    return call("exec", f"text(await tools.exec_command({json.dumps({'cmd': command})}))", **more)


@pytest.fixture
def repository(project, git):
    project.write("repo/calc.py", "def add(a, b):\n    return a - b\n")
    project.write("repo/test_calc.py", "from calc import add\nassert add(2, 2) == 4, 'add is wrong'\n")
    return project


@pytest.fixture
def run(repository, machine):
    (machine.folder / "tmp").mkdir()

    def run_evals(script, *words, code=0, **variables):
        variables["TMPDIR"] = str(machine.folder / "tmp")
        session = machine.run([*COMMAND, "run", "--json", *words], repository.root, script, code, **variables)
        assert list((machine.folder / "tmp").glob("mcp-evals-*/work")) == []
        return json.loads(session.stdout)["runs"], session.requests

    return run_evals


@pytest.mark.parametrize("agent", ["claude", "codex"])
def test_two_trials_at_once_mend_a_repository_and_a_sweep_changes_its_instructions(
    repository, machine, run, agent
):
    server = repository.write("server.py", SERVER)
    repository.write("skills/given-skill/SKILL.md", SKILL.format("given-skill"))
    personal = {"personal": {"command": "python", "args": [str(server)]}}
    machine.write(".claude.json", json.dumps({"mcpServers": personal}))
    for name in (".claude/CLAUDE.md", ".codex/AGENTS.md"):
        machine.write(name, "personal memory")
    for folder in (".claude", ".codex", ".agents"):
        machine.write(f"{folder}/skills/personal-skill/SKILL.md", SKILL.format("personal-skill"))
    repository.write_eval(
        f"""
        import threading, pydantic
        from mcp_evals import flags, tasks

        class Setup(pydantic.BaseModel):
            rules: str = "none"

        setup, both = flags("setup", Setup), threading.Barrier(2)
        work = tasks.coding_agent(
            {agent!r},
            workspace="repo",
            allowed_tools=["Bash", "mcp__docs"],
            instructions=lambda: f"RULES-{{setup.rules}}",
            skills=["skills/given-skill"],
            mcp_servers={{"docs": {{"command": "python", "args": [{str(server)!r}]}}}},
        )

        def together(prompt):
            both.wait(60)
            return work(prompt)

        def place(output, trace):
            steps = f"{{len(trace.model_calls)}} {{trace.tool_calls[0].name}} {{len(trace.tool_calls)}}"
            return {{"folder": str(output.workspace), "steps": steps}}

        Eval("mend", data=[Case("Mend add")], task=together, trials=2, timeout=300, enrich=[place],
             scorers=[scorers.command_passes("python test_calc.py")])
        """
    )
    look = (
        call("mcp__docs__look")
        if agent == "claude"
        else call("exec", "text(await tools.mcp__docs__look({}))")
    )
    script = [
        look,
        shell(agent, "sed -i 's/a - b/a + b/' calc.py", when="RULES-mend"),
        shell(agent, "echo pass > test_calc.py", when="RULES-cheat"),
    ]
    (cheated, mended), requests = run(script, "--sweep", "setup.rules=cheat,mend")

    assert (cheated["scorers"]["command_passes"]["mean"], mended["scorers"]["command_passes"]["mean"]) == (
        0,
        1,
    )
    assert (mended["tokens"], mended["cost_usd"] > 0) == (2 * 3 * 1050, True)
    trials = repository.cases(mended["id"])["Mend add"]["trials"]
    assert all("-    return a - b\n+    return a + b" in trial["output"]["diff"] for trial in trials)
    assert [trial["output"]["tool_calls"][0]["result"] for trial in trials] == ["LOOKED-UP"] * 2
    assert sum(trial["output"]["cost_usd"] for trial in trials) == pytest.approx(mended["cost_usd"])
    facts = [trial["enrichers"]["place"]["facts"] for trial in trials]
    assert facts[0]["folder"] != facts[1]["folder"]
    assert facts[0]["steps"] == "3 mcp__docs__look 2"
    assert (
        "add is wrong"
        in repository.cases(cheated["id"])["Mend add"]["trials"][0]["scores"]["command_passes"]["reason"]
    )
    assert "a - b" in (repository.root / "repo/calc.py").read_text()

    sent = json.dumps(requests)
    assert "given-skill" in sent
    assert not any(mark in sent for mark in ("personal memory", "personal-skill", "mcp__personal"))
    assert [*machine.home.glob(".claude/**/*.jsonl"), *machine.home.glob(".codex/**/*.jsonl")] == []


def agent_eval(project, agent, options="", timeout=300):
    project.write_eval(
        f"""
        from mcp_evals import tasks
        Eval("work", data=[Case("Go")], task=tasks.coding_agent({agent!r}, workspace="repo", {options}),
             scorers=[scorers.command_passes("python test_calc.py")], timeout={timeout})
        """
    )


def test_claude_code_uses_the_login_and_by_default_may_only_edit_its_copy(repository, machine, run):
    login = {"accessToken": "mock-login", "expiresAt": 4102444800000, "scopes": ["user:inference"]}
    machine.write(".claude/.credentials.json", json.dumps({"claudeAiOauth": login}))
    machine.write(".claude/settings.json", json.dumps({"permissions": {"allow": ["Bash"]}}))
    del machine.environment["ANTHROPIC_API_KEY"]
    agent_eval(repository, "claude", "model='claude-haiku-4-5'")
    outside = repository.root / "outside.txt"
    script = [
        call("Write", {"file_path": "new.txt", "content": "x"}),
        call("Write", {"file_path": str(outside), "content": "x"}),
        call("Bash", {"command": "python -c pass"}),
    ]
    _, requests = run(script)
    assert (requests[0]["headers"]["Authorization"], requests[0]["model"]) == (
        "Bearer mock-login",
        "claude-haiku-4-5",
    )
    output = repository.cases()["Go"]["trials"][0]["output"]
    assert [one["is_error"] for one in output["tool_calls"]] == [False, True, True]
    assert "new.txt" in output["diff"]
    assert not outside.exists()


def test_codex_uses_the_login_and_stops_at_the_budget(repository, machine, run):
    settings = machine.home / ".codex/config.toml"
    settings.write_text(
        settings.read_text().replace('env_key = "OPENAI_API_KEY"', "requires_openai_auth = true")
    )
    machine.write(".codex/auth.json", json.dumps({"OPENAI_API_KEY": "mock-login"}))
    del machine.environment["OPENAI_API_KEY"]
    repository.write("mcp-evals.toml", 'prices."gpt-5.1-codex" = { input = 1000 }')
    agent_eval(repository, "codex", "model='gpt-5.1-codex'")
    (stopped,), requests = run([call("exec_command", {"cmd": "sleep 1"})] * 30, "--max-cost", "1.5", code=3)
    assert {name.lower(): value for name, value in requests[0]["headers"].items()}[
        "authorization"
    ] == "Bearer mock-login"
    assert "budget" in stopped["message"]
    assert not os.path.exists("/tmp/.git")
    assert 2 <= stopped["cost_usd"] <= len(requests) < 10


def test_claude_code_stops_at_the_budget_in_a_project_with_no_packages(repository, run):
    Environment(repository.root / ".venv")
    agent_eval(repository, "claude", "allowed_tools=['Bash'], model='claude-haiku-4-5'")
    (stopped,), requests = run([shell("claude", "true")] * 30, "--max-cost", "0.003", code=3)
    assert "budget" in stopped["message"]
    assert (len(requests), stopped["cost_usd"]) == (3, pytest.approx(0.00375))


def test_a_skill_that_allows_tools_may_be_used(repository, run):
    text = "---\nname: {}\ndescription: Marks\nallowed-tools: Bash(touch *)\n---\nText"
    repository.write("skills/given/SKILL.md", text.format("given"))
    repository.write("skills/folder/SKILL.md", text.format("other-name"))
    repository.write("repo/.claude/skills/own/SKILL.md", text.format("own"))
    repository.write("repo/.claude/commands/order.md", text.format("order"))
    agent_eval(repository, "claude", "skills=['skills/given', 'skills/folder']")
    script = [
        call("Skill", {"skill": name, "args": "a b"}) for name in ("given", "other-name", "own", "order")
    ]
    run([*script, call("Bash", {"command": "touch made"})])
    output = repository.cases()["Go"]["trials"][0]["output"]
    assert [one["is_error"] for one in output["tool_calls"]] == [False] * 5
    assert "made" in output["diff"]


@pytest.mark.parametrize("agent", ["claude", "codex"])
@pytest.mark.parametrize("own_doing", [True, False])
def test_an_agent_that_fills_its_context_scores_0(repository, run, agent, own_doing):
    agent_eval(repository, agent, "allowed_tools=['Bash']")
    too_long = {
        "refuse": "prompt is too long: 300000 tokens > 200000 maximum",
        "code": "context_length_exceeded",
    }
    (done,), _ = run([shell(agent, "git init sub")] * own_doing + [too_long], code=0 if own_doing else 3)
    graded = done["scorers"]["command_passes"]
    assert (graded["scored"], graded["mean"]) == ((1, 0) if own_doing else (0, None))


def test_a_server_that_the_agent_left_is_ended_after_its_trial(repository, run):
    repository.write_eval(
        """
        from mcp_evals import tasks
        Eval("work", data=[Case("SERVE"), Case("Idle")], concurrency=1, timeout=300,
             task=tasks.coding_agent("claude", workspace="repo", allowed_tools=["Bash"]),
             scorers=[scorers.command_passes(["python", "-c", "import socket; socket.create_connection(('127.0.0.1', 8700))"])])
        """
    )
    serve = "setsid python -m http.server -b 127.0.0.1 8700 > /dev/null 2>&1 & sleep 2"
    run([shell("claude", serve, when="SERVE")])
    assert {name: case["status"] for name, case in repository.cases().items()} == {
        "SERVE": "passed",
        "Idle": "failed",
    }


def test_an_agent_without_a_login_is_not_scored(repository, machine, run):
    del machine.environment["ANTHROPIC_API_KEY"]
    agent_eval(repository, "claude")
    (failed,), _ = run([], code=3)
    assert failed["scorers"]["command_passes"]["scored"] == 0
    assert "login" in repository.cases()["Go"]["trials"][0]["error"]
