"""Coding agents' logs, and tracing."""

import json
import random
import sqlite3
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing

from measuring import Bench, report

_TEXT = 'def handle(request):\n    return {"status": "ok", "café": request.body}\n' * 2000


def _session(name: str, steps: int, chance: random.Random) -> Iterator[dict]:
    """Shaped like real logs: about 3 kB a row, two rows a reply, and results of very uneven size."""
    shared = {"sessionId": name, "cwd": "/shop", "version": "2.1.114", "timestamp": "2026-12-01T10:00:00Z"}
    usage = {"input_tokens": 5, "output_tokens": 90, "cache_read_input_tokens": 30_000}
    yield shared | {"type": "user", "uuid": name, "message": {"content": "Fix the handler."}}
    for step in range(steps):
        key, text = f"{name}-{step}", _TEXT[: int(chance.lognormvariate(7.3, 1.3))]
        tool = chance.choice(("Read", "Edit", "Bash"))
        call = {"type": "tool_use", "id": key, "name": tool, "input": {"command": f"pytest -k t{step}"}}
        for block in ({"type": "text", "text": "Looking at the next part."}, call):
            message = {"id": key, "model": "claude-sonnet-4-5", "content": [block], "usage": usage}
            yield shared | {"type": "assistant", "uuid": key + block["type"], "message": message}
        answer = {"content": [{"type": "tool_result", "tool_use_id": key, "content": text}]}
        yield shared | {"type": "user", "uuid": key, "message": answer, "toolUseResult": {"stdout": text}}


def transcripts(bench: Bench) -> None:
    (bench.root / "logs").mkdir()
    chance, size, sessions = random.Random(0), 0, 0
    while size < 1e9:
        # The first is a very long session, since memory must not follow the size of a log.
        rows = _session(f"s{sessions}", chance.randint(20, 400) if sessions else 20_000, chance)
        with (bench.root / f"logs/s{sessions}.jsonl").open("w") as log:
            size += sum(log.write(json.dumps(row) + "\n") for row in rows)
        sessions += 1
    seconds, memory, run = bench.with_memory("transcripts", "logs")
    again, _, rerun = bench.with_memory("transcripts", "logs")
    assert run["scorers"]["tool_success_rate"]["scored"] == rerun["cached_cases"] == sessions
    speed = size / 1e6 / seconds
    work, figure = f"1 GB of transcripts, {sessions} sessions", f"{speed:.0f} MB/s, {memory:.0f} MB"
    report(work, figure, "", "50 MB/s, 300 MB", speed >= 50 and memory <= 300)
    against = f"the first run {seconds:.1f} s (×{again / seconds:.3f})"
    report("The same, unchanged", f"{again:.2f} s", against, "×0.1", again / seconds < 0.1)


def spans(bench: Bench) -> None:
    loop = """
        import time
        {setup}
        began = time.perf_counter()
        for n in range(10_000):
            with {span} as span:
                {note}
        print((time.perf_counter() - began) * 100)
    """
    bare_setup = "from opentelemetry.sdk.trace import TracerProvider; t = TracerProvider().get_tracer('a')"
    bare_span = "t.start_as_current_span('s', attributes={'input': 'question'})"
    bench.write("bare.py", loop.format(setup=bare_setup, span=bare_span, note="span.set_attribute('o', 'a')"))
    setup, span = "import mcp_evals; mcp_evals.init()", "mcp_evals.span('s', input='question')"
    bench.write("ours.py", loop.format(setup=setup, span=span, note="span.set_output('a')"))
    ours, bare = bench.in_turn(
        *(lambda name=name: float(bench.output([sys.executable, name])) for name in ("ours.py", "bare.py"))
    )
    against = f"the bare SDK {bare:.0f} µs ({ours - bare:+.0f} µs)"
    report("A span, with its writing", f"{ours:.0f} µs", against, "+100 µs", ours - bare < 100)
    bench.forget()
    command = [sys.executable, "ours.py"]
    for process in [subprocess.Popen(command, cwd=bench.root, stdout=subprocess.DEVNULL) for _ in range(4)]:
        process.wait()
    with closing(sqlite3.connect(bench.root / ".mcp-evals/history.db")) as history:
        (stored,) = history.execute("SELECT count(*) FROM spans").fetchone()
    report("Four processes, 10,000 spans each", f"{stored:,} stored", "", "all", stored == 40_000)


def metering(bench: Bench) -> None:
    """The CPU time of a whole run, storing included, so that a busy machine changes little."""
    script = """
        import json, os, sys, time, httpx, mcp_evals
        os.environ["MCP_EVALS_METERING"] = "false" if sys.argv[1] == "off" else "true"
        message = {"role": "assistant", "content": "word " * 100}
        usage = {"prompt_tokens": 500, "completion_tokens": 100}
        reply = json.dumps({"id": "c", "choices": [{"message": message}], "usage": usage}).encode()
        answer = lambda request: httpx.Response(200, stream=httpx.ByteStream(reply))
        client = httpx.Client(transport=httpx.MockTransport(answer))

        def task(n):
            messages = [{"role": "system", "content": "word " * 400}, {"role": "user", "content": str(n)}]
            body = {"model": "gpt-4o-mini", "messages": messages}
            return client.post("http://model/v1/chat/completions", json=body).status_code

        def run(numbers):
            cases, scorers = [mcp_evals.Case(n, 200) for n in numbers], [mcp_evals.scorers.exact_match()]
            replay = sys.argv[1] == "recording"
            return mcp_evals.run(mcp_evals.Eval("e", data=cases, task=task, scorers=scorers, replay=replay))

        run([-1])
        began = time.process_time()
        done = run(range(2000))
        print((time.process_time() - began) / 2)
        assert (done.cases.passed, done.tokens) == (2000, 0 if sys.argv[1] == "off" else 1_200_000)
    """
    bench.write("calls.py", script)

    def milliseconds(mode: str) -> float:
        bench.forget()
        return float(bench.output([sys.executable, "calls.py", mode]))

    modes = ("off", "on", "recording")
    off, on, recording = bench.in_turn(*(lambda mode=mode: milliseconds(mode) for mode in modes))
    for work, cpu in (("Metering a call, CPU", on), ("The same, recording it for replay", recording)):
        report(work, f"+{cpu - off:.2f} ms", f"unmetered {off:.2f} ms", "+0.5 ms", cpu - off < 0.5)
