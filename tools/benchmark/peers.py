"""The same trivial work in pydantic-evals and Inspect."""

import fcntl
import os
import socket
import struct
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from measuring import Bench

ENVIRONMENT = Path(__file__).resolve().parents[2] / ".venv-peers"
PYTHON = str(ENVIRONMENT / "bin/python")
# The last four make it the environment of an application too.
_PACKAGES = ("pydantic-evals", "inspect-ai", "langchain", "langgraph", "langchain-openai", "openai")
_SET_INTERFACE_FLAGS, _UP = 0x8914, 1


def install_and_leave_the_network() -> None:
    if os.environ.get("BENCHMARK_OFFLINE"):
        with socket.socket() as any_socket:
            fcntl.ioctl(any_socket, _SET_INTERFACE_FLAGS, struct.pack("16sH14x", b"lo", _UP))
        return
    if not any(ENVIRONMENT.glob("lib/*/site-packages/langgraph")):
        subprocess.check_call([sys.executable, "-m", "venv", ENVIRONMENT])
        subprocess.check_call([PYTHON, "-m", "pip", "install", "-q", *_PACKAGES])
    command = ["unshare", "--net", *["--map-root-user"] * bool(os.geteuid()), sys.executable, *sys.argv]
    os.execvpe("unshare", command, os.environ | {"BENCHMARK_OFFLINE": "1"})


def versions() -> str:
    script = "from importlib.metadata import version as v; print(v('pydantic-evals'), v('inspect-ai'))"
    found = subprocess.check_output([PYTHON, "-c", script], text=True).split()
    return f"pydantic-evals {found[0]}, Inspect {found[1]}"


def pydantic_evals(
    bench: Bench, cases: int, keyword: str = "", concurrency: int | None = None
) -> Callable[[], float]:
    """Without a progress bar or a printed table, which only makes it quicker."""
    bench.write(
        "with_pydantic.py",
        f"""
        from pydantic_evals import Case, Dataset
        from pydantic_evals.evaluators import EqualsExpected

        {keyword}def task(text):
            return text.upper()

        cases = [Case(inputs=f"case {{n}}", expected_output=f"CASE {{n}}") for n in range({cases})]
        dataset = Dataset(name="bench", cases=cases, evaluators=[EqualsExpected()])
        report = dataset.evaluate_sync(task, progress=False, max_concurrency={concurrency})
        print(len(report.cases), report.averages().assertions)
        """,
    )
    return lambda: bench.timed([PYTHON, "with_pydantic.py"], f"{cases} 1.0")


def inspect(bench: Bench, cases: int) -> Callable[[], float]:
    bench.write(
        "with_inspect.py",
        f"""
        from inspect_ai import Task, eval
        from inspect_ai.dataset import Sample
        from inspect_ai.scorer import exact
        from inspect_ai.solver import solver

        @solver
        def upper():
            async def solve(state, generate):
                state.output.completion = state.input_text.upper()
                return state
            return solve

        samples = [Sample(input=f"case {{n}}", target=f"CASE {{n}}") for n in range({cases})]
        (log,) = eval(Task(dataset=samples, solver=upper(), scorer=exact()), model="none", display="none")
        print(log.results.completed_samples, log.results.scores[0].metrics["mean"].value)
        """,
    )
    return lambda: bench.timed([PYTHON, "with_inspect.py"], f"{cases} 1.0")
