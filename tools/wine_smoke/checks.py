"""The smoke test itself. It runs on Windows Python, in a project whose own environment has no packages."""

import asyncio
import json
import os
import platform
import subprocess
import sys
import tempfile
import traceback
import venv
from pathlib import Path

from mcp import Client, StdioServerParameters

EVALS = """
import os, sys, time
from mcp_evals import Case, Dataset, Eval, scorers, tasks

def misbehave(how):
    if how == "crash":
        os._exit(7)
    time.sleep(600 if how == "hang" else 0)
    return how

same = [scorers.exact_match()]
ways = [Case(how, how, id=how) for how in ("fine", "crash", "hang")]
Eval("faults", data=ways, task=misbehave, scorers=same, timeout=3)
Eval("interpreter", data=[Case("", ".venv")], task=lambda _: os.path.basename(sys.prefix), scorers=same)
Eval("yaml", data=Dataset.from_file("cases.yaml"), task=str.upper, scorers=[scorers.levenshtein()])
echo = tasks.command(["python", "-X", "utf8", "-c", "print(input())"])
Eval("command", data=[Case("é & b", "é & b")], task=echo, scorers=same)
"""


def mcp_evals(*words: str, code: int = 0) -> str:
    command = [sys.executable, "-P", "-m", "mcp_evals", *words]
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8", timeout=300
    )
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout + done.stderr


def cases_of(*words: str, code: int = 0) -> dict[str, int]:
    (run,) = json.loads(mcp_evals("run", *words, "--json", code=code))["runs"]
    return run["cases"]


def init_and_its_example() -> None:
    mcp_evals("init")
    assert "7 cases: 5 passed, 2 failed" in mcp_evals("run", "example")


def the_project_s_own_interpreter() -> None:
    assert cases_of("interpreter")["passed"] == 1


def yaml_and_levenshtein_without_packages() -> None:
    assert cases_of("yaml")["passed"] == 1


def a_crash_and_a_timeout_cost_one_case_each() -> None:
    cases = cases_of("faults", code=3)
    assert (cases["passed"], cases["errored"]) == (1, 2), cases


def a_command_as_the_task() -> None:
    assert cases_of("command")["passed"] == 1


def two_workers_and_a_comparison() -> None:
    assert cases_of("example", "--workers", "2")["passed"] == 5
    assert "identical" in mcp_evals("compare")


def run_over_mcp_from_the_entry() -> None:
    entry = json.loads(Path(".mcp.json").read_text())["mcpServers"]["mcp-evals"]

    async def call_run() -> str:
        async with Client(StdioServerParameters(**entry, env=dict(os.environ), cwd=os.getcwd())) as client:
            return (await client.call_tool("run", {"target": "example", "wait": 200})).content[0].text

    reply = asyncio.run(call_run())
    assert "5 passed" in reply, reply


def no_run_leaves_its_lock_file() -> None:
    left = list(Path(".mcp-evals/history.db-live").iterdir())
    assert left == [], left


def advice_is_not_quoted_for_a_posix_shell() -> None:
    Path("evals/broken_eval.py").write_text("import mcp_evals, yaml\n")
    advice = mcp_evals("run", "evals/broken_eval.py", code=2)
    assert "pip install" in advice and "'C:" not in advice, advice


CHECKS = [
    init_and_its_example,
    the_project_s_own_interpreter,
    yaml_and_levenshtein_without_packages,
    a_crash_and_a_timeout_cost_one_case_each,
    a_command_as_the_task,
    two_workers_and_a_comparison,
    run_over_mcp_from_the_entry,
    no_run_leaves_its_lock_file,
    advice_is_not_quoted_for_a_posix_shell,
]


def main() -> None:
    sys.stdout.reconfigure(encoding="utf-8")
    print(f"Python {platform.python_version()} on {sys.platform}", flush=True)
    project = Path(tempfile.mkdtemp(), "my shop")
    venv.create(project / ".venv")
    os.chdir(project)
    Path("pyproject.toml").touch()
    Path("smoke_eval.py").write_text(EVALS, encoding="utf-8")
    Path("cases.yaml").write_text("- input: é\n  expected: É\n", encoding="utf-8")
    failed = 0
    for check in CHECKS:
        try:
            check()
        except Exception:
            failed += 1
            print(f"FAILED {check.__name__}\n{traceback.format_exc()}", flush=True)
        else:
            print(f"ok     {check.__name__}", flush=True)
    print(f"{len(CHECKS) - failed} passed, {failed} failed")
    sys.exit(failed > 0)


if __name__ == "__main__":
    main()
