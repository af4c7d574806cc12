"""Rows as Codex 0.177 writes them. tests/clients has the same counts from the real program."""

import json

import pytest

from mcp_evals import Dataset
from tests.support.logs import codex, codex_turn, write_log

DONE, FAILED = "Script completed\nOutput:\n", "Script failed\nOutput:\nScript error"


def item(kind, id, status="completed", **more):
    return codex("event_msg", type="item_completed", item={"type": kind, "id": id, "status": status, **more})


def ran(id, command, code=0, **more):
    status = "failed" if code else "completed"
    words = ["/bin/bash", "-lc", command]
    return item(
        "CommandExecution", id, status, command=words, exit_code=code, aggregated_output="out", **more
    )


def mcp(id, status="completed", **more):
    return item("McpToolCall", id, status, server="my-db", tool="query", arguments={"q": 1}, **more)


def changed(id, *files):
    return item("FileChange", id, changes={file: {"type": "add"} for file in files})


def script(id, *items, output=DONE, source="..."):
    call = codex("response_item", type="custom_tool_call", name="exec", call_id=id, input=source)
    return [call, *items, codex("response_item", type="custom_tool_call_output", call_id=id, output=output)]


def plain(id, name, *items, output="Output:", arguments="{}", **more):
    call = codex("response_item", type="function_call", name=name, call_id=id, arguments=arguments, **more)
    return [call, *items, codex("response_item", type="function_call_output", call_id=id, output=output)]


@pytest.fixture
def read(project):
    def transcript(rows):
        log = write_log(project.root / "rollout-1.jsonl", [*codex_turn("t", "Go", "On it"), *rows])
        (case,) = Dataset.from_transcripts(log)
        return case.input

    return transcript


@pytest.mark.parametrize(
    ("rows", "calls"),
    [
        (script("a", ran("exec-1", "false", 1), ran("exec-2", "ls")), ["exec_command!", "exec_command"]),
        (script("a", mcp("exec-1", "failed")), ["mcp__my-db__query!"]),
        (script("a", mcp("exec-1", result={"isError": True})), ["mcp__my-db__query!"]),
        (script("a", item("FileChange", "exec-1", "declined")), ["apply_patch!"]),
        (script("a"), ["exec"]),
        (script("a", output=FAILED), ["exec!"]),
        (script("a", ran("exec-1", "ls"), output=FAILED), ["exec_command", "exec!"]),
        (script("a", ran("exec-1", "false", 1), output=FAILED), ["exec_command!"]),
        (
            script("a", output=DONE + '{"session_id":7}')
            + script("b", ran("exec-1", "slow", 2, process_id="7"), mcp("exec-2")),
            ["exec_command!", "mcp__my-db__query"],
        ),
        (plain("a", "query", mcp("a", "failed"), namespace="mcp__my_db"), ["mcp__my-db__query!"]),
        (plain("a", "query", mcp("a"), output="failed to find a match"), ["mcp__my-db__query"]),
        (plain("a", "gone", output="unsupported call: gone", namespace="mcp__db"), ["mcp__db__gone!"]),
        (plain("a", "exec_command", output="failed to parse function arguments: x"), ["exec_command!"]),
        (plain("a", "exec_command", output="apply_patch verification failed: no file"), ["exec_command!"]),
        (plain("a", "exec_command", output="Exit code: 0\nOutput:\nfailed to load"), ["exec_command"]),
        (
            plain("a", "exec_command", output="Process running with session ID 7\nOutput:")
            + plain(
                "b",
                "write_stdin",
                ran("a", "slow", 2, process_id="7"),
                arguments='{"session_id": 7}',
                output="Process exited with code 2\nOutput:",
            ),
            ["exec_command!", "write_stdin"],
        ),
    ],
)
def test_each_real_call_is_named_and_each_failure_counts_once(read, rows, calls):
    transcript = read(rows)
    assert [call.name + "!" * call.is_error for call in transcript.tool_calls] == calls
    assert transcript.messages[-1].tool_calls == transcript.tool_calls
    assert transcript.stats.tool_errors == "".join(calls).count("!")


def test_a_call_inside_a_script_has_its_own_input_and_result(read):
    refused = mcp("exec-2", "failed", error={"message": "not approved"})
    command, query = read(script("a", ran("exec-1", "pytest -q"), refused)).tool_calls
    assert (command.target, command.result) == ("pytest -q", "out")
    assert (query.input, query.result) == ({"q": 1}, "not approved")


def patching(*files):
    lines = [f"*** Add File: {file}\n+{'text ' * 300}" for file in files]
    return (
        f"await tools.apply_patch({json.dumps(chr(10).join(['*** Begin Patch', *lines, '*** End Patch']))})"
    )


@pytest.mark.parametrize(
    ("rows", "files"),
    [
        (script("a", changed("exec-1", "/p/NOTES.md"), source=patching("NOTES.md")), ("/p/NOTES.md",)),
        (script("a", source=patching("a.md", "b.py", "c.md")), ("a.md", "b.py", "c.md")),
        (plain("a", "exec_command", changed("a", "/p/app.py")), ("/p/app.py",)),
        (script("a", ran("exec-1", "cat app.py")), ()),
    ],
)
def test_a_patch_names_every_file_that_it_edits(read, rows, files):
    assert [call.edited_files for call in read(rows).tool_calls] == [files]
