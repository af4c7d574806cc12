"""The MCP server and the dashboard. A call is timed from its request to its reply."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from urllib.request import urlopen

import peers
from command_line import slow_judge
from measuring import OURS, Bench, report

Call = Callable[..., float]


@contextmanager
def connected(bench: Bench, command: list[str]) -> Iterator[Call]:
    """A bare client, so that none of the time is the SDK client's."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=bench.root, text=True, **pipes) as process:
        ids = count()

        def ask(method: str, **params: object) -> str:
            message = {"jsonrpc": "2.0", "id": next(ids), "method": method, "params": params}
            print(json.dumps(message), file=process.stdin, flush=True)
            return process.stdout.readline()

        def call(tool: str, saying: str, **arguments: object) -> float:
            began = time.perf_counter()
            reply = ask("tools/call", name=tool, arguments=arguments)
            assert saying in reply, reply
            return time.perf_counter() - began

        client = {"name": "benchmark", "version": "1"}
        ask("initialize", protocolVersion="2025-06-18", capabilities={}, clientInfo=client)
        print('{"jsonrpc": "2.0", "method": "notifications/initialized"}', file=process.stdin, flush=True)
        assert '"run"' in ask("tools/list")
        yield call


def start(bench: Bench) -> None:
    bench.write(
        "bare.py",
        """
        from mcp.server.mcpserver import MCPServer
        server = MCPServer("bare")

        @server.tool()
        def run(target: str) -> str:
            return target

        server.run()
        """,
    )

    def until_listed(command: list[str]) -> float:
        began = time.perf_counter()
        with connected(bench, command):
            return time.perf_counter() - began

    ours, bare = bench.in_turn(
        lambda: until_listed([*OURS, "mcp"]), lambda: until_listed([sys.executable, "bare.py"])
    )
    against = f"a bare `mcp` server {bare:.2f} s (×{ours / bare:.2f})"
    report("Server start to `tools/list`", f"{ours:.2f} s", against, "×1.15", ours / bare <= 1.15)


def warm(bench: Bench) -> None:
    peer = peers.pydantic_evals(bench, 1)
    judge = f"scorers.judge('Polite.', api_base='{slow_judge(0)}', api_key='x', model=%r)"
    edits, works = (
        count(),
        {
            "10 cases": "scorers.contains('case')",
            "with an OpenAI-style judge": judge % "gpt-4o-mini",
            "with a judge through litellm": judge % "anthropic/claude-haiku-4-5",
        },
    )
    for work, scorer in works.items():
        bench.write_eval(f"""
            from app import task
            Eval("bench", data=[Case(f"case {{n}}") for n in range(10)], task=task, scorers=[{scorer}])
        """)
        bench.write("app.py", "task = str")
        bench.commit("app.py", "bench_eval.py")
        with connected(bench, [*OURS, "mcp"]) as call:

            def edit_and_run() -> float:
                bench.write("app.py", f"def task(text): return text + ' {next(edits)}'")
                return call("run", "10 passed")

            ours, theirs = Bench(bench.root, 4 * bench.rounds, False).in_turn(edit_and_run, peer)
        against = f"pydantic-evals, cold, {theirs:.2f} s (×{ours / theirs:.3f})"
        target = 0.08 if "judge" in work else 0.06
        report(
            f"MCP `run` after an edit, {work}",
            f"{ours:.3f} s",
            against,
            f"×{target}",
            ours / theirs <= target,
        )


def reading(bench: Bench) -> None:
    for wrong in (7, 5):
        bench.write_eval(f"""
            cases = (Case(f"case {{n}}", f"label {{n % 77}}", {{"n": n}}) for n in range(100_000))
            def task(_, index):
                return f"label {{(index + (index % {wrong} == 0)) % 77}}"
            Eval("bench", data=cases, task=task, scorers=[scorers.exact_match(), scorers.levenshtein()])
        """)
        bench.output([*OURS, "run"])
    with connected(bench, [*OURS, "mcp"]) as call:
        results, compare = bench.in_turn(
            lambda: call("results", "100,000 cases", run="latest"), lambda: call("compare", "100,000 cases")
        )
    report("MCP `results`, 100,000 cases", f"{results:.3f} s", "", "0.2 s", results <= 0.2)
    report("MCP `compare`, 100,000 cases", f"{compare:.2f} s", "", "2 s", compare <= 2)
    command = [*OURS, "serve", "--port", "0", "--no-open", "--json"]
    with subprocess.Popen(command, cwd=bench.root, stdout=subprocess.PIPE) as process:
        home = json.loads(process.stdout.readline())["url"]

        def page(query: str) -> float:
            began = time.perf_counter()
            assert b"/case?id=" in urlopen(f"{home}runs/latest?{query}").read()
            return time.perf_counter() - began

        queries = {"first page": "", "last page": "offset=99950", "a search": "search=case+4242"}
        try:
            times = bench.in_turn(*(lambda query=query: page(query) for query in queries.values()))
        finally:
            process.terminate()
    for name, seconds in zip(queries, times, strict=True):
        report(f"Dashboard, 100,000 cases, {name}", f"{seconds:.3f} s", "", "0.3 s", seconds <= 0.3)
