"""Kills runs at random moments and resumes each, checking that no case is lost or doubled.

Every fourth kill is of `restore`. No file may then be half written, and the undo must give every edit back.

python tools/kill_test.py [--kills 100] [--seed 0] [--jobs 1]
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
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.support.scripted import Scripted

CASES, RULES = 80, 40
# The task has a fixture and a model client of its own. Odd cases are replayed, and even ones never repeat.
EVAL = """
import json, os, time, urllib3
from mcp_evals import Case, Eval, fixture, scorers
import rules

@fixture(scope="run")
def client():
    with urllib3.PoolManager(maxsize=8) as pool:
        yield pool

@fixture
def notes():
    yield []

def task(n, client, notes):
    time.sleep(0.03)
    question = {{"model": "gpt-4o-mini", "messages": [{{"role": "user", "content": str(n)}}]}}
    if n % 2 == 0:
        question["user"] = os.urandom(8).hex()
    assert rules.TEXTS
    notes.append(n)
    reply = client.request("POST", "{address}/v1/chat/completions", json=question).json()
    return int(reply["choices"][0]["message"]["content"])

def noted(notes, input):
    return notes == [input]

cases = [Case(n, n % 7) for n in range({cases})]
checks = [scorers.exact_match(), noted]
Eval("squares", data=cases, fixtures=[client, notes], task=task, scorers=checks, replay=True)
"""
COMMAND = [sys.executable, "-m", "mcp_evals"]
GREETING = {
    "protocolVersion": "2025-06-18",
    "capabilities": {},
    "clientInfo": {"name": "kill-test", "version": "0"},
}


class Client:
    """A bare MCP client of a server that has been started."""

    def __init__(self, server: subprocess.Popen) -> None:
        self._server = server
        self._send(id=0, method="initialize", params=GREETING)
        server.stdout.readline()
        self._send(method="notifications/initialized")

    def _send(self, **message: object) -> None:
        print(json.dumps({"jsonrpc": "2.0", **message}), file=self._server.stdin, flush=True)

    def begin(self, tool: str, **arguments: object) -> None:
        self._send(id=1, method="tools/call", params={"name": tool, "arguments": arguments})

    def call(self, tool: str, **arguments: object) -> dict:
        self.begin(tool, format="json", **arguments)
        return json.loads(json.loads(self._server.stdout.readline())["result"]["content"][0]["text"])


def square_modulo_7(question: dict) -> str:
    return str(int(question["messages"][0]["content"]) ** 2 % 7)


def query(root: Path, sql: str) -> list[tuple]:
    with closing(sqlite3.connect(root / ".mcp-evals/history.db", timeout=30)) as connection:
        return connection.execute(sql).fetchall()


def newest_cases(root: Path) -> list[tuple]:
    newest = "(SELECT id FROM runs ORDER BY number DESC LIMIT 1)"
    return query(
        root, f"SELECT position, id, status, scores FROM cases WHERE run_id = {newest} ORDER BY position"
    )


def start(root: Path, *words: str) -> subprocess.Popen:
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([*COMMAND, *words], cwd=root, text=True, **streams)


def alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def newest_worker(family: list[psutil.Process]) -> psutil.Process:
    return [one for one in family if alive(one) and "libraries" not in one.cmdline()][-1]


def until(condition, complaint: str) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, complaint
        time.sleep(0.005)


def kill_one(root: Path, survivor: Client, chance: random.Random, unbroken: list[tuple]) -> str:
    """Returns what was killed, and the status that the run then had. `survivor` resumes the run."""
    victim = chance.choice(["cli", "server", "worker"])
    number = chance.choice([signal.SIGINT, signal.SIGTERM, signal.SIGKILL, signal.SIGKILL])
    runs = query(root, "SELECT count(*) FROM runs")
    with start(root, "mcp" if victim == "server" else "run") as front:
        if victim == "server":
            Client(front).begin("run")
        until(lambda: query(root, "SELECT count(*) FROM runs") != runs, "the run never began")
        family = psutil.Process(front.pid).children(recursive=True)
        time.sleep(chance.uniform(0, 0.4))
        seen = newest_cases(root)
        with suppress(psutil.NoSuchProcess, IndexError):
            (newest_worker(family) if victim == "worker" else front).send_signal(number)
        front.wait(60)
    until(lambda: not any(map(alive, family)), "a process outlived its run")
    assert query(root, "PRAGMA integrity_check") == [("ok",)], "the history is damaged"
    assert set(seen) <= set(newest_cases(root)), "a stored case was lost"
    run = survivor.call("results", run="latest")["run"]
    assert run["status"] == "interrupted" or len(newest_cases(root)) == CASES, (
        f"the run reads {run['status']}"
    )
    assert survivor.call("run", resume=run["id"])["runs"][0]["status"] == "completed"
    assert newest_cases(root) == unbroken, "the resumed run differs from an unbroken one"
    return f"{victim} {number.name}, {run['status']}"


def write_rules(root: Path, edit: str) -> dict[str, str]:
    for number in range(RULES):
        (root / f"rule{number}.txt").write_text(f"Rule {number}, {edit}\n" * 500)
    return rules_in(root)


def rules_in(root: Path) -> dict[str, str]:
    return {file.name: file.read_text() for file in root.glob("rule*.txt")}


def kill_restore(root: Path, survivor: Client, chance: random.Random, first: str) -> str:
    """The edits that it replaces were never run or committed, so only the undo has them."""
    wanted, edited = rules_in(root), write_rules(root, f"edit {chance.random()}")
    number = chance.choice([signal.SIGINT, signal.SIGTERM, signal.SIGKILL, signal.SIGKILL])
    undos = query(root, "SELECT count(*) FROM undos")
    with start(root, "restore", first) as front:
        if chance.random() < 0.75:
            # Most of its time goes on starting up, so aim at the moment in which it writes.
            until(lambda: query(root, "SELECT count(*) FROM undos") != undos, "no undo was stored")
            time.sleep(chance.uniform(0, 0.03))
        else:
            time.sleep(chance.uniform(0, 0.5))
        front.send_signal(number)
        front.wait(60)
    assert query(root, "PRAGMA integrity_check") == [("ok",)], "the history is damaged"
    found = rules_in(root)
    assert all(found.get(name) in (wanted[name], edited[name]) for name in wanted), "a file is torn or lost"
    if found != edited:
        survivor.call("restore", name="undo")
        assert rules_in(root) == edited, "the undo did not give the edits back"
    survivor.call("restore", name=first)
    assert rules_in(root) == wanted, "a second restore did not finish the first"
    written = "no file" if found == edited else "every file" if found == wanted else "some files"
    return f"restore {number.name}, {written} written"


def commit_project(root: Path, address: str) -> None:
    (root / "mcp-evals.toml").touch()
    (root / "squares_eval.py").write_text(EVAL.format(address=address, cases=CASES))
    (root / "rules.py").write_text(f"TEXTS = [open(f'rule{{n}}.txt').read() for n in range({RULES})]")
    write_rules(root, "as committed")
    git = ["git", "-c", "user.name=k", "-c", "user.email=k@example.com"]
    for words in (["init", "-b", "main"], ["add", "-A"], ["commit", "-m", "first"]):
        subprocess.run([*git, *words], cwd=root, check=True, capture_output=True)
    write_rules(root, "as run")


def kill_many(address: str, seed: str, kills: int) -> Counter[str]:
    chance = random.Random(seed)
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        commit_project(root, address)
        outcomes: Counter[str] = Counter()
        with start(root, "mcp") as server:
            survivor = Client(server)
            first = survivor.call("run")["runs"][0]["id"]
            assert survivor.call("run")["runs"][0]["cached_calls"] == CASES // 2, "calls are not replayed"
            unbroken = newest_cases(root)
            for number in range(kills):
                if number % 4 == 3:
                    outcomes[kill_restore(root, survivor, chance, first)] += 1
                else:
                    outcomes[kill_one(root, survivor, chance, unbroken)] += 1
                print(".", end="", file=sys.stderr, flush=True)
            server.communicate()
        return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="projects to work on at a time")
    arguments = parser.parse_args()
    model = Scripted()
    model.say(square_modulo_7)

    def share(job: int) -> Counter[str]:
        kills = len(range(job, arguments.kills, arguments.jobs))
        return kill_many(model.url, f"{arguments.seed}-{job}", kills)

    with model, ThreadPoolExecutor(arguments.jobs) as pool:
        outcomes = sum(pool.map(share, range(arguments.jobs)), Counter())
    print(file=sys.stderr)
    for outcome, count in sorted(outcomes.items()):
        print(f"{count:4} {outcome}")
    print(f"{outcomes.total()} kills: no case or edit lost, no case doubled, and every integrity check clean")


if __name__ == "__main__":
    main()
