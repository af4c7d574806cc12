"""Whole runs of the command."""

import asyncio
import json
import threading
from statistics import median

import peers
from aiohttp import web
from measuring import OURS, Bench, report


def write_trivial(bench: Bench, cases: int, keyword: str = "") -> None:
    bench.write_eval(f"""
        {keyword}def task(text):
            return text.upper()

        cases = [Case(f"case {{n}}", f"CASE {{n}}") for n in range({cases})]
        Eval("bench", data=cases, task=task, scorers=[scorers.exact_match()])
    """)


def _against_peers(bench: Bench, work: str, cases: int, keyword: str, target: float) -> None:
    """Each run is stored, and compared with the one before it."""
    write_trivial(bench, cases, keyword)
    concurrency = 16 if keyword else None
    options = ["--concurrency", str(concurrency)] if concurrency else []
    ours, theirs = bench.in_turn(
        lambda: bench.timed([*OURS, "run", *options], f"{cases:,} passed"),
        peers.pydantic_evals(bench, cases, keyword, concurrency),
    )
    against = f"pydantic-evals {theirs:.2f} s (×{ours / theirs:.2f})"
    # Inspect takes only async solvers, and so long over many cases that it runs once.
    if bench.with_inspect and (cases == 1 or keyword):
        run = peers.inspect(bench, cases)
        slowest = bench.in_turn(run)[0] if cases == 1 else run()
        against += f", Inspect {slowest:.1f} s (×{ours / slowest:.3f})"
    report(work, f"{ours:.2f} s", against, f"×{target}", ours / theirs <= target)


def cold(bench: Bench) -> None:
    _against_peers(bench, "CLI, cold, 1 case", 1, "", 0.22)


def many(bench: Bench) -> None:
    _against_peers(bench, "CLI, 10,000 cases, sync task", 10_000, "", 0.33)
    _against_peers(bench, "CLI, 10,000 cases, async task, 16 at a time", 10_000, "async ", 0.2)


def scale(bench: Bench) -> None:
    data = "Dataset.from_file('cases.jsonl')"
    bench.write_eval(f"Eval('bench', data={data}, task=str.upper, scorers=[scorers.exact_match()])")
    tenth = 0.0
    for cases in (10_000, 100_000, 1_000_000):
        rows = (f'{{"input": "case {n}", "expected": "CASE {n}"}}\n' for n in range(cases))
        bench.write("cases.jsonl", "".join(rows))
        found = []
        for _ in range(min(bench.rounds, 3)):
            bench.forget()
            found.append(bench.with_memory("run"))
            assert found[-1][2]["cases"]["passed"] == cases
        seconds, memory = median(one[0] for one in found), max(one[1] for one in found)
        if tenth:
            work, ratio = f"CLI, {cases:,} cases from JSONL", seconds / tenth
            figure, against = f"{seconds:.1f} s, {memory:.0f} MB", f"a tenth of them (×{ratio:.1f})"
            report(work, figure, against, "×10.5, 200 MB", ratio <= 10.5 and memory <= 200)
        tenth = seconds


def slow_judge(latency: float) -> str:
    """Starts a server that speaks OpenAI's format and Anthropic's, and returns its address."""
    message = {"role": "assistant", "content": json.dumps({"reason": "fine", "score": 1})}
    usage = {"prompt_tokens": 100, "completion_tokens": 10}

    async def answer(request: web.Request) -> web.Response:
        await request.read()
        await asyncio.sleep(latency)
        if request.path.endswith("/messages"):
            content = [{"type": "text", "text": message["content"]}]
            counts = {"input_tokens": 100, "output_tokens": 10}
            return web.json_response(
                {"model": "m", "content": content, "stop_reason": "end_turn", "usage": counts}
            )
        choice = {"index": 0, "message": message, "finish_reason": "stop"}
        return web.json_response({"model": "gpt-4o-mini", "choices": [choice], "usage": usage})

    app, loop = web.Application(), asyncio.new_event_loop()
    app.router.add_post("/{path:.*}", answer)
    runner = web.AppRunner(app)
    loop.run_until_complete(runner.setup())
    loop.run_until_complete(web.TCPSite(runner, "127.0.0.1", 0).start())
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return f"http://127.0.0.1:{runner.addresses[0][1]}/v1"


def judge(bench: Bench) -> None:
    bench.write_eval(f"""
        judge = scorers.judge("It is polite.", model="gpt-4o-mini", api_base="{slow_judge(0.2)}", api_key="x")
        Eval("bench", data=[Case(f"case {{n}}") for n in range(1000)], scorers=[judge], concurrency=50)
    """)
    (seconds,) = bench.in_turn(lambda: bench.timed([*OURS, "run", "--no-cache"], "judge 1,000 calls"))
    work = "1,000 judge calls of 200 ms, 50 at a time"
    report(work, f"{seconds:.2f} s", f"the floor of 4 s (×{seconds / 4:.2f})", "×1.25", seconds <= 5)


def workers(bench: Bench) -> None:
    bench.write_eval("""
        def task(n):
            return sum(step * step for step in range(1_000_000)) > 0

        Eval("bench", data=[Case(n, True) for n in range(200)], task=task, scorers=[scorers.exact_match()])
    """)
    one, two = bench.in_turn(
        *(lambda n=n: bench.timed([*OURS, "run", "--workers", n], "200 passed") for n in "12")
    )
    against = f"one worker {one:.1f} s ({one / two:.2f} times as fast)"
    report("CPU-heavy task, `--workers 2`", f"{two:.1f} s", against, "1.7 times", one / two >= 1.7)
