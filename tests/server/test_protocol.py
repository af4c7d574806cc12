"""What clients can rely on, whatever they send and whatever user code does."""

import json
import re
import subprocess

import anyio
import pytest

from tests.support.needs import posix_only
from tests.support.project import eventually

pytestmark = pytest.mark.anyio

SIMPLE = 'Eval("e", data=[Case(1, 1)], scorers=[scorers.exact_match()])'
GATED = """
    def task(n):
        while n >= 3 and not os.path.exists("go"):
            time.sleep(0.01)
        return n
    Eval("e", data=[Case(n, n) for n in range(6)], task=task, scorers=[scorers.exact_match()])
"""


async def test_tools_are_few_flat_and_annotated(project):
    async with project.server() as tools:
        listed = await tools.client.list_tools()
        assert "scaffold" in tools.client.instructions
        assert len(tools.client.instructions) < 2000
    assert len(listed.model_dump_json(by_alias=True, exclude_none=True)) < 11_000
    assert {tool.name for tool in listed.tools if tool.annotations.read_only_hint} == {"results"}
    for tool in listed.tools:
        assert tool.input_schema["additionalProperties"] is False
        assert {schema["type"] for schema in tool.input_schema["properties"].values()} <= {
            "string",
            "integer",
            "number",
            "boolean",
            "array",
        }


async def test_arguments_are_checked_and_forgiven(project):
    project.write_eval(SIMPLE)
    async with project.server() as tools:
        assert "Did you mean trials?" in await tools.text("run", trails=2, error=True)
        assert "whole number" in await tools.text("run", trials="many", error=True)
        assert "0 or more" in await tools.text("results", offset=-1, error=True)
        assert "no runs yet" in await tools.text("compare", error=True)
        (run,) = (await tools.json("run", tags='["a", "b"]', trials="2", baseline=None))["runs"]
        assert (run["tags"], run["trials"]) == (["a", "b"], 2)
        assert run["id"] in await tools.text("results", run="b")


def test_a_probe_may_be_followed_by_the_old_handshake(project):
    server = project.start("mcp", stdin=subprocess.PIPE)
    client = {"name": "c", "version": "0"}
    meta = {
        f"io.modelcontextprotocol/{key}": value
        for key, value in {
            "protocolVersion": "2026-07-28",
            "clientInfo": client,
            "clientCapabilities": {},
        }.items()
    }
    greeting = {"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": client}
    answers = []
    for number, (method, params) in enumerate(
        [("server/discover", {"_meta": meta}), ("initialize", greeting)]
    ):
        print(
            json.dumps({"jsonrpc": "2.0", "id": number, "method": method, "params": params}),
            file=server.stdin,
            flush=True,
        )
        answers.append(json.loads(server.stdout.readline())["result"])
    assert "2026-07-28" in answers[0]["supportedVersions"]
    assert answers[1]["protocolVersion"] == "2025-06-18"
    assert server.communicate(timeout=60)[0] == ""


async def test_user_code_cannot_touch_the_stream(project):
    project.write_eval("""
        print("at import")
        def task(n):
            print("{")
            os.write(1, b"{\\n")
            return input() if n else n
        Eval("e", data=[Case(0, 0), Case(1, 1)], task=task, scorers=[scorers.exact_match()])
    """)
    async with project.server() as tools:
        reply = await tools.text("run")
        assert "1 passed, 1 errored" in reply
        assert "stdin is empty" in reply
        assert "1 run" in await tools.text("results")


async def test_a_run_outlives_its_call(project):
    project.write_eval(GATED)
    async with project.server() as tools:
        reply = await tools.text("run", wait=0)
        run = re.search(r'results\(run="(\w+)"', reply)[1]
        await anyio.to_thread.run_sync(eventually, lambda: project.stored_cases() == 3)
        assert "RUNNING · 3 of 6 cases" in await tools.text("results", run=run)
        project.write("go", "")
        assert "6 cases: 6 passed" in await tools.text("results", run=run, wait=60)


@pytest.mark.parametrize("era", [{}, {"mode": "legacy"}], ids=["2026", "legacy"])
async def test_progress_is_sent_and_a_cancelled_call_keeps_its_cases(project, era):
    project.write_eval(GATED)
    async with project.server(**era) as tools:
        with anyio.fail_after(60), anyio.CancelScope() as scope:

            async def progress(done, total, message):
                if (done, total) == (3, 6):
                    scope.cancel()

            await tools.client.call_tool("run", {}, progress_callback=progress)
        found = await tools.json("results", run="latest", wait=60)
        assert (found["run"]["status"], found["total"]) == ("cancelled", 3)
        project.write("go", "")
        assert "6 cases: 6 passed" in await tools.text("run", resume="latest")


async def test_results_are_answered_during_three_runs_and_each_can_be_cancelled(project):
    project.write_eval(GATED)
    async with project.server() as tools:
        for _ in range(3):
            await tools.text("run", wait=0)
        await anyio.to_thread.run_sync(eventually, lambda: project.stored_cases() == 9)
        runs = (await tools.json("results"))["runs"]
        assert [run["status"] for run in runs] == ["running"] * 3
        assert "Several runs are live" in await tools.text("cancel", error=True)
        assert "CANCELLED · 3 of 6" in await tools.text("cancel", run=runs[0]["id"])
    assert [run["status"] for run in project.json("history")["runs"]] == [
        "cancelled",
        "interrupted",
        "interrupted",
    ]


async def test_large_runs_stay_within_the_caps_and_can_be_paged_through(project):
    project.write_eval("""
        many = [scorer(lambda output, n=n: Score(0, f"{n} {output}"), name=f"scorer_{n}") for n in range(3)]
        Eval("e", data=[Case(n, "x") for n in range(500)], task=lambda n: f"{chr(97 + n % 26) * 30} " * (66 if n else 3000), scorers=many)
    """)
    async with project.server() as tools:
        assert len(await tools.text("run")) < 4000
        page = await tools.text("results", run="latest", limit=500)
        assert re.search(r'more: results\(run="\w+", offset=\d+\)', page)
        seen = []
        while len(seen) < 30:
            seen += [
                case["id"]
                for case in (await tools.json("results", run="latest", limit=500, offset=len(seen)))["cases"]
            ]
        assert seen == [
            case["id"] for case in project.json("results", "latest", "--limit", len(seen))["cases"]
        ]
        whole, offset = "", 0
        while offset is not None:
            text, *cut = re.split(
                r"\n\[cut: .*offset=(\d+)\)\]$",
                await tools.text("results", run="latest", case=seen[0], offset=offset),
            )
            whole, offset = whole + text, int(cut[0]) if cut else None
        assert whole + "\n" == project.cli("results", "latest", "--case", seen[0]).stdout


async def test_many_scorers_and_many_evals_stay_within_the_caps(project):
    project.write_eval("""
        many = [scorer(lambda: Score(0, "why " * 200), name=f"{n} " + "long" * 40) for n in range(60)]
        for n in range(25):
            Eval(f"e{n}", data=[Case("x" * 500)], scorers=many)
    """)
    async with project.server() as tools:
        assert len(await tools.text("run", target="e0")) < 4000
        assert "e24" in await tools.text("run")
        assert (await tools.json("run", target="e0"))["runs"][0]["cases"]["failed"] == 1


@posix_only
async def test_a_server_in_no_project_says_how_to_name_one(project):
    async with project.server(cwd="/") as tools:
        assert "MCP_EVALS_PROJECT" in await tools.text("run", error=True)
    project.root.chmod(0o555)
    async with project.server() as tools:
        assert "--project" in await tools.text("run", error=True)
    project.root.chmod(0o755)


async def test_claude_code_names_the_project(project, monkeypatch, tmp_path):
    project.write_eval(SIMPLE)
    monkeypatch.setenv("CLAUDE_PROJECT_DIR", str(project.root))
    monkeypatch.setenv("MCP_EVALS_PROJECT", "${UNSET}")
    async with project.server(cwd=tmp_path) as tools:
        assert "1 passed" in await tools.text("run")


@posix_only
async def test_paths_stay_inside_the_project(project):
    outside = project.write_eval('open(__file__ + ".ran", "w")\n' + SIMPLE, "../outside/x_eval.py")
    project.write("app.py", "def f(x): ...")
    (project.root / "link").symlink_to(outside.parent)
    (project.root / "linked_eval.py").symlink_to(outside)
    async with project.server() as tools:
        for target in (
            "../outside",
            str(outside),
            "link/x_eval.py",
            "link",
            "../*/x_eval.py",
            "linked_eval.py",
            "",
        ):
            assert "outside the project" in await tools.text("run", target=target, error=True)
        for path in ("../outside/new_eval.py", "link/new_eval.py"):
            assert "outside the project" in await tools.text(
                "scaffold", function="app:f", path=path, error=True
            )
        assert "outside the project" in await tools.text(
            "compare", candidate="../outside/run.json", error=True
        )
    assert [path.name for path in outside.parent.iterdir()] == ["x_eval.py"]


async def test_an_edit_to_dotenv_counts_at_once(project):
    project.write_eval(
        'Eval("e", data=[Case(0, "b")], task=lambda _: os.environ.get("MODE"), scorers=[scorers.exact_match()])'
    )
    async with project.server() as tools:
        for text, outcome in (("MODE=a", 'got "a"'), ("MODE=b", "1 passed"), ("", "got null")):
            project.write(".env", text)
            assert outcome in await tools.text("run")


def test_the_protocols_own_errors(project):
    server = project.start("mcp", stdin=subprocess.PIPE)

    def answer(line):
        print(
            line if isinstance(line, str) else json.dumps({"jsonrpc": "2.0", **line}),
            file=server.stdin,
            flush=True,
        )
        reply = json.loads(server.stdout.readline())
        return reply["id"], reply.get("error", {}).get("code")

    greeting = {
        "protocolVersion": "2025-06-18",
        "capabilities": {},
        "clientInfo": {"name": "c", "version": "0"},
    }
    exchanges = [
        ("not JSON", (None, -32700)),
        ({"id": 1, "method": "initialize", "params": greeting}, (1, None)),
        ('\n{"jsonrpc": "2.0", "id": 2, "meth', (None, -32700)),
        ("[]", (None, -32600)),
        ({"note": "no method"}, (None, -32600)),
        ({"id": 3, "method": 7}, (3, -32600)),
        ({"id": None, "method": "ping"}, (None, -32600)),
        ({"id": 4, "method": "tools/call", "params": {"name": "runn"}}, (4, -32602)),
        ({"id": 5, "method": "tools/fly"}, (5, -32601)),
        ({"id": 6, "method": "ping"}, (6, None)),
    ]
    assert [answer(line) for line, _ in exchanges] == [reply for _, reply in exchanges]
    assert server.communicate(timeout=60)[0] == ""
