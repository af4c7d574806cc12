"""Whether `run` and `results` slow down as the history grows."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import count

from measuring import OURS, Bench, report
from server import connected

RUNS = 5000


def _repeat_the_newest_run(bench: Bench, times: int) -> None:
    with closing(sqlite3.connect(bench.root / ".mcp-evals/history.db")) as db, db:
        (newest,) = db.execute("SELECT id FROM runs ORDER BY number DESC").fetchone()
        copies = [(f"x{number:05x}", newest) for number in range(times)]
        for table, key in (("runs", "id"), ("cases", "run_id")):
            names = (name for (name,) in db.execute("SELECT name FROM pragma_table_info(?)", [table]))
            rest = ", ".join(name for name in names if name not in (key, "number"))
            db.executemany(
                f"INSERT INTO {table} ({key}, {rest}) SELECT ?, {rest} FROM {table} WHERE {key} = ?", copies
            )


def long_history(bench: Bench) -> None:
    fresh = replace(bench, rounds=4 * bench.rounds)
    long = fresh.in_repository("../long")
    for project in (fresh, long):
        project.write("app.py", "def task(text): return text")
        project.write_eval("""
            from app import task
            cases = [Case(f"case {n}") for n in range(10)]
            Eval("bench", data=cases, task=task, scorers=[scorers.contains("case")])
        """)
        for _ in range(2):
            project.output([*OURS, "run"])
    _repeat_the_newest_run(long, RUNS - 2)
    edits = count()
    with connected(fresh, [*OURS, "mcp"]) as on_fresh, connected(long, [*OURS, "mcp"]) as on_long:
        calls = ((fresh, on_fresh), (long, on_long))

        def edit_and_run(project: Bench, call) -> float:
            project.write("app.py", f"def task(text): return text + ' {next(edits)}'")
            return call("run", "identical")

        works = {
            "`run` after an edit": [partial(edit_and_run, *one) for one in calls],
            "`results`": [partial(call, "results", "10 passed", run="latest") for _, call in calls],
            "`results` of the reference": [
                partial(call, "results", "10 passed", run="reference") for _, call in calls
            ],
            "`results`, listing the runs": [partial(call, "results", "newest first") for _, call in calls],
        }
        for work, contenders in works.items():
            short, ours = fresh.in_turn(*contenders)
            against = f"a fresh history {short:.4f} s (×{ours / short:.2f})"
            report(f"MCP {work}, {RUNS:,} runs", f"{ours:.4f} s", against, "×1.5", ours / short <= 1.5)
