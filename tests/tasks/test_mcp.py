"""A model with the tools of the user's own MCP server."""

import json
import sys

import pytest

import mcp_evals
from mcp_evals import Case, Eval, scorers, tasks
from mcp_evals.operations.history.server_tools import _mistakes
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.runs import run_text
from tests.support.scripted import Say

ONE_CALL = 0.00021
SERVER = '''
from mcp.server.mcpserver import MCPServer

mcp = MCPServer("shop", instructions="Orders have numbers.")
print("starting")

@mcp.tool()
def get_order(number: int) -> str:
    """Look up one order."""
    return "x" * 400

@mcp.tool()
def search_orders(text: str) -> str:
    """Find orders."""
    return "none"

@mcp.tool()
def cancel_order(number: int) -> str:
    """Cancel an order."""
    return "cancelled"

if __name__ == "__main__":
    mcp.run("streamable-http")
'''
# Starts at once. It lists its tools on two pages, and counts its calls.
BARE_SERVER = """
import json, os, sys, time
names = ["count", "crash", "hang", "refuse", "picture", "ask", *(f"tool_with_a_long_name_{n}" for n in range(80))]
tools, calls = [{"name": name, "inputSchema": {"type": "object"}} for name in names], 0
def send(**message): print(json.dumps({"jsonrpc": "2.0", **message}), flush=True)
for line in sys.stdin:
    request = json.loads(line)
    method, given, id = request["method"], request.get("params"), request.get("id")
    if method == "initialize": send(id=id, result={})
    elif method == "tools/list":
        send(id=id, result={"tools": tools[2:]} if given else {"tools": tools[:2], "nextCursor": "2"})
    elif method != "tools/call": pass
    elif given["name"] == "crash": sys.exit("out of cheese")
    elif given["name"] == "hang": time.sleep(600)
    elif given["name"] == "refuse": send(id=id, error={"code": -32602, "message": "bad arguments"})
    elif given["name"] == "ask":
        from urllib.request import urlopen
        body = json.dumps({"model": "gpt-4o-mini", "messages": [{"role": "tool", "content": "a"}]})
        urlopen(os.environ["OPENAI_BASE_URL"] + "/chat/completions", body.encode()).read()
        send(id=id, result={"content": []})
    elif given["name"] == "picture":
        send(id=id, result={"content": [{"type": "image", "mimeType": "image/png", "data": "AAAA"}]})
    else:
        send(id="ping", method="ping")
        assert json.loads(input())["result"] == {}
        calls += 1
        send(id=id, result={"content": [{"type": "text", "text": str(calls)}]})
"""


def calls_the_tool_named(body):
    last = body["messages"][-1]
    return f"It said {last['content']}" if last["role"] == "tool" else Say(tools=[(last["content"], {})])


@pytest.fixture
def model(project, scripted):
    project.write("mcp-evals.toml", f'model = "openai/gpt-4o-mini"\napi_base = "{scripted.url}/v1"')
    scripted.say(calls_the_tool_named)
    return scripted


@pytest.fixture
def evaluate(project, model):
    project.write("bare.py", BARE_SERVER)

    def run(inputs, timeout=None, **options):
        cases = [Case(name, ["count"], id=str(place)) for place, name in enumerate(inputs)]
        task = tasks.mcp([sys.executable, "-S", "bare.py"], **options)
        done = mcp_evals.run(
            Eval("e", data=cases, task=task, scorers=[scorers.tool_calls()], timeout=timeout), concurrency=1
        )
        return done, [case.trials[0] for case in mcp_evals.results(done.id).cases]

    return run


def test_scaffold_then_run_shows_confusions_and_costs_and_follows_a_description(project, model):
    def choose(body):
        last = body["messages"][-1]
        if last["role"] == "tool" or last["content"] == "Hello":
            return "Done."
        is_clear = "by their words" in json.dumps(body["tools"]) and "Find" in last["content"]
        return Say(tools=[("search_orders", {"text": "a"}) if is_clear else ("get_order", {"number": 1})])

    model.say(choose)
    project.write("server.py", SERVER)
    cases = {
        "Order 1?": ["get_order"],
        "Find hats": ["search_orders"],
        "Find caps": ["search_orders"],
        "Hello": [],
    }
    project.write("cases.jsonl", "\n".join(json.dumps({"question": q, "tools": t}) for q, t in cases.items()))
    made = project.here.json("scaffold", "server.py:mcp", "--data", "cases.jsonl")
    assert made["to_fill_in"] == []
    assert "The tools really run" in made["source"]
    assert 'stubs={"cancel_order"' in made["source"]

    text = project.text("run", "--concurrency", 1)
    assert "2 passed, 2 failed" in text
    assert "Tools confused (expected → called): search_orders → get_order 2 of 2\n" in text
    assert " + 100 × 3; " in text
    assert model.requests[0]["messages"][0] == {"role": "system", "content": "Orders have numbers."}
    run = project.here.json("results")["run"]
    assert (run["cost_usd"], run["warnings"]) == (pytest.approx(7 * ONE_CALL), [])
    sent = json.dumps(model.requests[0]["tools"][0]["function"], separators=(",", ":"))
    assert run["server_tools"]["tools"]["get_order"]["description_tokens"] == pytest.approx(
        len(sent) / 4, abs=1
    )

    project.edit("server.py", "Find orders.", "Find orders by their words.")
    text = project.text("run", "--concurrency", 1)
    assert "4 passed" in text
    assert "Changed: server.py" in text
    assert "confused" not in text
    assert len(model.requests) == 14


def test_mistakes_go_back_to_the_model_and_a_crash_or_hang_costs_one_trial(evaluate):
    run, trials = evaluate(["made_up", "refuse", "picture", "crash", "hang", "count"], timeout=1.5)
    made_up, refused, picture, crashed, hung, counted = trials
    assert made_up.output["final_text"] == "It said There is no tool made_up."
    assert refused.output["tool_calls"][0]["is_error"] is True
    assert picture.output["final_text"] == "It said [image image/png]"
    assert "exited with code 1: out of cheese" in crashed.error
    assert "timed out" in hung.error.lower()
    assert counted.output["final_text"] == "It said 1"
    assert run.facts["failed_tool_calls"]["total"] == 2
    assert str(run.warnings).count("tools returned errors") == 1
    assert run.server_tools.tools["made_up"].description_tokens is None


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "12"),
        ({"fresh": True}, "11"),
        ({"stubs": {"count": 0}}, "00"),
        ({"stubs": {"count": lambda: 7}}, "77"),
    ],
)
def test_a_server_is_kept_unless_fresh_and_a_stub_takes_a_tool_s_place(evaluate, options, said):
    run, trials = evaluate(["count", "count"], output="final_text", **options)
    assert "".join(trial.output[-1] for trial in trials) == said
    assert run.cases.passed == 2


def test_a_stub_for_no_tool_stops_the_run_before_any_tool_runs(evaluate, model):
    run, _ = evaluate(["count"], stubs={"cuont": 1})
    assert (run.status, model.requests) == ("failed", [])
    assert "Did you mean" in run.message


def test_the_server_s_own_calls_to_a_model_are_charged_to_their_trial(evaluate, model):
    run, _ = evaluate(["count", "ask", "count"], env={"OPENAI_BASE_URL": model.url + "/v1"})
    costs = {case.id: case.cost_usd for case in mcp_evals.results(run.id).cases}
    assert costs == pytest.approx({"0": 2 * ONE_CALL, "1": 3 * ONE_CALL, "2": 2 * ONE_CALL})


def test_the_loop_ends_at_its_limit(evaluate, model):
    model.say(Say(tools=[("count", {})]))
    run, (trial,) = evaluate(["count"], max_steps=3)
    assert (len(model.requests), trial.output["ended_by"]) == (3, "max_turns")
    assert run.facts["hit_max_steps"]["total"] == 1


def test_the_lines_about_many_tools_fit_the_reply(evaluate):
    run, _ = evaluate([f"tool_with_a_long_name_{n}" for n in range(30)])
    text = run_text(run, SHELL, 4000)
    assert len(text) <= 4000
    assert "count → tool_with_a_long_name_0 1 of 30" in text
    assert "Every request holds 86 descriptions" in text


def test_a_program_that_is_no_server_stops_the_run(project, evaluate):
    project.write("bare.py", 'raise SystemExit("usage: bare FILE")')
    run, _ = evaluate(["a", "b"])
    assert run.status == "failed"
    assert "must serve MCP on stdio" in run.message
    assert "usage: bare FILE" in run.message


@pytest.mark.parametrize(
    ("wanted", "called", "mistakes"),
    [
        ("a", "aa", []),
        ("a", "b", [("a", "b")]),
        ("a", "ba", [("a", "b")]),
        ("a", "ab", []),
        ("ab", "a", [("b", "no tool")]),
        ("", "b", [("no tool", "b")]),
        ("", "", []),
    ],
)
def test_what_counts_as_a_confusion(wanted, called, mistakes):
    assert list(_mistakes(set(wanted), list(called))) == mistakes


@pytest.mark.parametrize(
    ("target", "task"),
    [
        ("server.py", 'tasks.mcp(\n        "server.py:mcp"'),
        ("server:mcp", 'tasks.mcp(\n        "server.py:mcp"'),
        ("made.py:app", 'tasks.mcp(\n        "made.py:app"'),
        ("uv run server.py", 'tasks.mcp(\n        ["uv", "run", "server.py"]'),
        ("index.ts:server", 'tasks.mcp(\n        "index.ts"'),
        ("npx -y @modelcontextprotocol/server-memory", "tasks.mcp("),
        ("mcp: ./shop --stdio", 'tasks.mcp(\n        ["./shop", "--stdio"]'),
        ("python agent.py", "tasks.command("),
        ("./shop --stdio", "tasks.command("),
    ],
)
def test_scaffold_tells_a_server_from_a_program_and_asks_for_a_model(project, target, task):
    project.write("server.py", SERVER + "raise SystemExit('It must not be run.')")
    project.write("made.py", "from fastmcp import FastMCP\ndef make(): return FastMCP('a')\napp = make()")
    project.write("agent.py", "from mcp import ClientSession\nSERVER = 'server.py'")
    project.write(
        "index.ts", 'import "@modelcontextprotocol/sdk/server/mcp.js";\nconst server = new McpServer({});'
    )
    made = project.here.json("scaffold", target)
    assert task in made["source"]
    assert ("Name the model" in str(made["to_fill_in"])) == (made["kind"] == "tool-use") == ("mcp" in task)


def test_answers_in_words_are_scored_on_what_the_model_says(project):
    project.write("server.py", SERVER)
    project.write("cases.csv", "question,answer\nWhere is 1?,Paris\nAnd 2?,Rome")
    source = project.here.json("scaffold", "server.py:mcp", "--data", "cases.csv")["source"]
    assert 'output="final_text"' in source
    assert "tool_calls" not in source
