"""Kills runs at random moments and resumes each, checking that no case is lost or doubled.

python tools/kill_test.py [--kills 100] [--seed 0]
"""

import argparse
import json
import random
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

import psutil

CASES = 400
EVAL = f"""
import time
from mcp_evals import Case, Eval, scorers

def task(n):
    time.sleep(0.015)
    return n * n % 7

Eval("squares", data=[Case(n, n % 7) for n in range({CASES})], task=task, scorers=[scorers.exact_match()])
"""
COMMAND = [sys.executable, "-m", "mcp_evals"]
GREETING = {
    "protocolVersion": "2025-06-18",
    "capabilities": {},
    "clientInfo": {"name": "kill-test", "version": "0"},
}
REQUESTS = [
    {"id": 1, "method": "initialize", "params": GREETING},
    {"method": "notifications/initialized"},
    {"id": 2, "method": "tools/call", "params": {"name": "run", "arguments": {}}},
]


def query(root: Path, sql: str) -> list[tuple]:
    with closing(sqlite3.connect(root / ".mcp-evals/history.db", timeout=30)) as connection:
        return connection.execute(sql).fetchall()


def newest_cases(root: Path) -> list[tuple]:
    newest = "(SELECT id FROM runs ORDER BY number DESC LIMIT 1)"
    return query(
        root, f"SELECT position, id, status, scores FROM cases WHERE run_id = {newest} ORDER BY position"
    )


def command(root: Path, *words: str) -> dict:
    return json.loads(
        subprocess.run([*COMMAND, *words, "--json"], cwd=root, capture_output=True, check=True).stdout
    )


def alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def until(condition, complaint: str) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, complaint
        time.sleep(0.005)


def kill_one(root: Path, chance: random.Random, unbroken: list[tuple]) -> str:
    """Returns what was killed, and the status that the run then had."""
    victim = chance.choice(["cli", "server", "worker"])
    number = chance.choice([signal.SIGINT, signal.SIGTERM, signal.SIGKILL, signal.SIGKILL])
    runs = query(root, "SELECT count(*) FROM runs")
    quiet = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        [*COMMAND, "mcp" if victim == "server" else "run"], cwd=root, text=True, **quiet
    ) as front:
        if victim == "server":
            print(
                *(json.dumps({"jsonrpc": "2.0", **request}) for request in REQUESTS),
                sep="\n",
                file=front.stdin,
                flush=True,
            )
        until(lambda: query(root, "SELECT count(*) FROM runs") != runs, "the run never began")
        family = psutil.Process(front.pid).children(recursive=True)
        time.sleep(chance.uniform(0, 0.75))
        seen = newest_cases(root)
        with suppress(psutil.NoSuchProcess, IndexError):
            (family[-1] if victim == "worker" else front).send_signal(number)
        front.wait(60)
    until(lambda: not any(map(alive, family)), "a process outlived its run")
    assert query(root, "PRAGMA integrity_check") == [("ok",)], "the history is damaged"
    assert set(seen) <= set(newest_cases(root)), "a stored case was lost"
    run = command(root, "results", "latest", "--limit", "0")["run"]
    assert run["status"] == "interrupted" or len(newest_cases(root)) == CASES, (
        f"the run reads {run['status']}"
    )
    assert command(root, "run", "--resume", run["id"])["runs"][0]["status"] == "completed"
    assert newest_cases(root) == unbroken, "the resumed run differs from an unbroken one"
    return f"{victim} {number.name}, {run['status']}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    chance = random.Random(arguments.seed)
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        (root / "mcp-evals.toml").touch()
        (root / "squares_eval.py").write_text(EVAL)
        command(root, "run")
        unbroken = newest_cases(root)
        outcomes = Counter(kill_one(root, chance, unbroken) for _ in range(arguments.kills))
    for outcome, count in sorted(outcomes.items()):
        print(f"{count:4} {outcome}")
    print(f"{arguments.kills} kills: no case lost or doubled, and every integrity check clean")


if __name__ == "__main__":
    main()
