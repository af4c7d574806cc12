"""The real Claude Code, Codex and Gemini CLI start the server from init's entry, and their logs are read."""

import json
import subprocess

import pytest

from mcp_evals import Dataset, scorers
from tests.clients.machine import call

APP = "def shout(text): return text.upper()\n"
CLAUDE = ["claude", "-p", "go", "--allowedTools", "mcp__mcp-evals,Bash,Write,EnterWorktree"]
# Claude Code offers this tool while a server is still starting, as it may be on a busy machine.
WAIT = call("WaitForMcpServers", when="WaitForMcpServers")


@pytest.fixture
def shop(project, machine, git):
    """A repository in which a team has committed the entries."""
    project.write("app.py", APP)
    project.write_eval(
        """
        from app import shout
        print("ENDPOINT", os.environ.get("OPENAI_BASE_URL"), os.environ.get("OPENAI_API_KEY"), file=open(os.environ["HOME"] + "/seen", "w"))
        Eval("shout", data=[Case(text, text.upper()) for text in "abc"], task=shout, scorers=[scorers.exact_match()])
        """
    )
    clients = [word for name in ("claude", "codex", "gemini") for word in ("--client", name)]
    project.cli("init", *clients, env={"PATH": machine.environment["PATH"]})
    project.edit(
        ".codex/config.toml", "required = true", 'required = true\ndefault_tools_approval_mode = "approve"'
    )
    for words in (["init"], ["add", "."], ["commit", "-m", "Start"]):
        subprocess.run([*git, *words], cwd=project.root, check=True, capture_output=True)
    machine.trust(project.root)
    return project


@pytest.fixture
def broken_worktree(shop, git):
    folder = shop.root.with_name("feature")
    subprocess.run([*git, "worktree", "add", folder], cwd=shop.root, check=True, capture_output=True)
    (folder / "app.py").write_text(APP.replace("upper", "lower"))
    return folder


def last_request(session):
    return json.dumps(session.requests[-1], ensure_ascii=False)


def only_transcript(folder):
    (case,) = Dataset.from_transcripts(folder)
    return case.input


def outcomes(transcript):
    return [(one.name, one.is_error) for one in transcript.tool_calls]


def test_claude_code_runs_an_eval_and_the_server_follows_it_into_a_worktree(shop, machine):
    run = call("mcp__mcp-evals__run", {"target": "shout"})
    script = [
        run,
        call("mcp__mcp-evals__results", {"run": "no-such-run"}),
        call("EnterWorktree", {"name": "feature"}),
        call("Bash", {"command": "sed -i s/upper/lower/ app.py"}),
        call("Bash", {"command": "exit 3"}),
        run,
    ]
    session = machine.run(CLAUDE, shop.root, [WAIT, *script])
    transcript = only_transcript(machine.home / ".claude/projects")
    assert outcomes(transcript)[-6:] == [(step["name"], at in (1, 4)) for at, step in enumerate(script)]
    before, after = transcript.tool_calls[-6].result, transcript.tool_calls[-1].result
    assert "3 passed" in before
    assert "0 passed" in after
    assert "feature" in after
    assert (shop.root / "app.py").read_text() == APP
    stats, replies = transcript.stats, len(session.requests)
    assert (stats.turns, stats.assistant_messages, stats.tool_calls) == (1, replies, replies - 1)
    assert (stats.tokens.input, stats.tokens.output) == (1000 * replies, 50 * replies)


def test_claude_code_started_in_a_worktree_tests_that_worktree(broken_worktree, machine):
    session = machine.run(CLAUDE, broken_worktree, [WAIT, call("mcp__mcp-evals__run", {"target": "shout"})])
    assert "0 passed" in last_request(session)


def test_codex_has_the_tools_at_once_and_calls_inside_its_scripts_are_counted(shop, machine):
    notes = json.dumps("*** Begin Patch\n*** Add File: NOTES.md\n+Ran it\n*** End Patch")
    inside = [
        'mcp__mcp_evals__run({target: "shout"})',
        'mcp__mcp_evals__results({run: "no-such-run"})',
        'exec_command({cmd: "exit 3"})',
        'exec_command({cmd: "cat missing"})',
        f"apply_patch({notes})",
    ]
    script = [call("exec", f"text(await tools.{source})") for source in inside]
    gateway = "http://127.0.0.1:9/gateway"
    session = machine.run(
        ["codex", "exec", "-s", "workspace-write", "go"], shop.root, script, OPENAI_BASE_URL=gateway
    )
    assert "mcp_evals" in json.dumps(session.requests[0])
    assert "3 passed" in last_request(session)
    assert (machine.home / "seen").read_text() == f"ENDPOINT {gateway} mock\n"
    transcript = only_transcript(machine.home / ".codex/sessions")
    assert outcomes(transcript) == [
        ("mcp__mcp-evals__run", False),
        ("mcp__mcp-evals__results", True),
        ("exec_command", True),
        ("exec_command", True),
        ("apply_patch", False),
    ]
    assert (transcript.stats.turns, transcript.stats.tokens.input, transcript.final_text) == (1, 6000, "done")
    assert scorers.tests_after_edits()(transcript).reason == "no code was edited"


def test_codex_in_a_worktree_tests_that_worktree_and_its_plain_calls_are_counted(broken_worktree, machine):
    machine.trust(broken_worktree)
    script = [
        call("mcp__mcp_evals.run", {"target": "shout"}),
        call("mcp__mcp_evals.results", {"run": "no-such-run"}),
        call("exec_command", {"cmd": "true"}),
        call("exec_command", {"cmd": "false"}),
        call("exec_command", {"wrong": "argument"}),
        call("no_such_tool"),
    ]
    session = machine.run(["codex", "exec", "-m", "gpt-5.1-codex", "go"], broken_worktree, script)
    assert "mcp__mcp_evals" in [tool.get("name") for tool in session.requests[0]["tools"]]
    transcript = only_transcript(machine.home / ".codex/sessions")
    assert "0 passed" in transcript.tool_calls[0].result
    assert [one.is_error for one in transcript.tool_calls] == [False, True, False, True, True, True]
    assert transcript.tool_calls[0].name == "mcp__mcp-evals__run"


def test_gemini_cli_runs_an_eval_with_the_user_s_key_and_no_empty_endpoint(shop, machine):
    command = ["gemini", "-m", "gemini-2.5-pro", "--allowed-tools", "mcp_mcp-evals_run", "-p", "go"]
    session = machine.run(command, shop.root, [call("mcp_mcp-evals_run", {"target": "shout"})])
    assert "3 passed" in last_request(session)
    assert (machine.home / "seen").read_text() == "ENDPOINT None mock\n"
