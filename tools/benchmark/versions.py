"""What versions cost in a repository of 5,000 files that has uncommitted edits."""

from dataclasses import replace
from itertools import count

from measuring import OURS, Bench, report
from server import Call, connected

_PROMPT = "".join(
    f"Rule {n}: answer a question about topic {n * n} briefly and politely.\n" for n in range(60)
)


def _with_application(bench: Bench) -> Bench:
    bench.write("prompt.md", _PROMPT)
    bench.write("app.py", "def task(text): return text + open('prompt.md').read()[-9:]")
    bench.write_eval("""
        from app import task
        cases = [Case(f"case {n}") for n in range(10)]
        Eval("bench", data=cases, task=task, scorers=[scorers.contains("case")])
    """)
    bench.commit("prompt.md", "app.py", "bench_eval.py")
    return bench


def at(bench: Bench) -> None:
    """Each round goes back to another version, as an agent would."""
    _with_application(bench)
    edits, earlier = count(), []

    def edit_and_run() -> float:
        edit = next(edits)
        bench.write("prompt.md", f"{_PROMPT}Edit {edit}\n")
        earlier.append(f"edit{edit}")
        return bench.timed([*OURS, "run", "--tag", earlier[-1]], "10 passed")

    edit_and_run()
    cold, back = bench.in_turn(
        edit_and_run, lambda: bench.timed([*OURS, "run", "--at", earlier[-2]], "10 passed")
    )
    against = f"a cold run {cold:.2f} s (×{back / cold:.2f})"
    report("`run --at` of a run from the same day", f"{back:.2f} s", against, "×1.5", back / cold <= 1.5)


def versions(bench: Bench) -> None:
    if bench.earlier is None:
        print("| Versions were left out: they need --earlier | | | |")
        return
    now, then, edits = _with_application(bench), _with_application(bench.in_repository("../then")), count()

    def edit_and_run(project: Bench, call: Call) -> float:
        project.write("prompt.md", f"{_PROMPT}Edit {next(edits)}\n")
        return call("run", "10 passed")

    with connected(now, [*OURS, "mcp"]) as ours, connected(then, [bench.earlier, "mcp"]) as theirs:
        times = replace(bench, rounds=100).in_turn(
            lambda: edit_and_run(now, ours), lambda: edit_and_run(then, theirs)
        )
    sizes = [
        sum(path.stat().st_size for path in (one.root / ".mcp-evals").rglob("*") if path.is_file()) / 1e6
        for one in (now, then)
    ]
    added_ms, added_mb = 1000 * (times[0] - times[1]), sizes[0] - sizes[1]
    against = f"without versions {times[1]:.3f} s ({added_ms:+.0f} ms)"
    report(
        "MCP `run` after an edit, among 5,000 files", f"{times[0]:.3f} s", against, "+20 ms", added_ms <= 20
    )
    against = f"without versions {sizes[1]:.2f} MB ({added_mb:+.2f} MB)"
    report("The history after 100 one-line edits", f"{sizes[0]:.2f} MB", against, "+1 MB", added_mb <= 1)
