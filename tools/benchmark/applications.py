"""The server on an application with heavy imports and an environment of its own."""

import time
from itertools import count

import peers
from command_line import slow_judge
from measuring import OURS, Bench, report
from server import connected

IMPORTS = "import langchain.agents, langchain_openai, langgraph.graph"
EDITS = count()


def _after_edits(bench: Bench, application: str, saying: str, *, fork: bool, pause: float) -> float:
    """`pause` stands for the time that an edit takes, in which the next worker gets ready."""
    bench.write("mcp-evals.toml", f'python = "{peers.ENVIRONMENT}"\nfork = {str(fork).lower()}')
    with connected(bench, [*OURS, "mcp"]) as call:

        def edit_and_run() -> float:
            bench.write("app.py", f"{application}\nEDIT = {next(EDITS)}")
            seconds = call("run", saying)
            time.sleep(pause)
            return seconds

        return bench.in_turn(edit_and_run)[0]


def _cold_import(bench: Bench) -> float:
    return bench.in_turn(lambda: bench.timed([peers.PYTHON, "-c", f"{IMPORTS}; print('done')"], "done"))[0]


def frameworks(bench: Bench) -> None:
    cold = _cold_import(bench)
    bench.write_eval("""
        from app import task
        Eval("bench", data=[Case("a", "A")], task=task, scorers=[scorers.exact_match()])
    """)
    for fork in (True, False):
        ours = _after_edits(bench, f"{IMPORTS}\ntask = str.upper", "1 passed", fork=fork, pause=1.5 * cold)
        work = f"MCP `run` after an edit, LangChain and LangGraph, {'with' if fork else 'without'} fork"
        report(
            work,
            f"{ours:.3f} s",
            f"their cold import {cold:.2f} s (×{ours / cold:.3f})",
            "×0.1",
            ours <= cold / 10,
        )


def replayed(bench: Bench) -> None:
    asking = f"""
import openai
client = openai.AsyncOpenAI(base_url="{slow_judge(0.3)}", api_key="x")

async def task(text):
    messages = [{{"role": "user", "content": text}}]
    reply = await client.chat.completions.create(model="gpt-4o-mini", messages=messages)
    return "fine" in reply.choices[0].message.content
"""
    bench.write(
        "with_pydantic.py",
        f"""{asking}
from pydantic_evals import Case, Dataset
from pydantic_evals.evaluators import EqualsExpected

cases = [Case(inputs=f"case {{n}}", expected_output=True) for n in range(40)]
dataset = Dataset(name="bench", cases=cases, evaluators=[EqualsExpected()])
print(dataset.evaluate_sync(task, progress=False, max_concurrency=8).averages().assertions)
""",
    )
    (theirs,) = bench.in_turn(lambda: bench.timed([peers.PYTHON, "with_pydantic.py"], "1.0"))
    bench.write_eval("""
        from app import task
        cases = [Case(f"case {n}", True) for n in range(40)]
        Eval("bench", data=cases, task=task, scorers=[scorers.exact_match()], replay=True)
    """)
    ours = _after_edits(bench, f"{IMPORTS}\n{asking}", "40 passed", fork=True, pause=5)
    against = f"pydantic-evals making them, 8 at a time, {theirs:.2f} s (×{ours / theirs:.3f})"
    work = "The same with 40 calls of 300 ms, replayed"
    report(work, f"{ours:.3f} s", against, "×0.15", ours / theirs <= 0.15)
