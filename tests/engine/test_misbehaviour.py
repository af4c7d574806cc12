"""Code that hangs, crashes or litters costs its own case and no other."""

import psutil
import pytest

from tests.support.needs import linux_only, posix_only

pytestmark = posix_only

MISDEEDS = {
    "sleeps": ("time.sleep(1e6)", "timed out"),
    "spins": ("while True: pass", "timed out"),
    "spins and catches": (
        "while True:\n            try:\n                while True: pass\n            except BaseException: pass",
        "timed out",
    ),
    "spins in C": ("import re; re.match('(a+)+$', 'a' * 99 + '!')", "timed out"),
    "sys.exit": ("sys.exit(3)", "sys.exit(3)"),
    "os._exit": ("os._exit(7)", "exited with code 7"),
    "segfaults": ("import ctypes; ctypes.string_at(0)", "SIGSEGV"),
    "kills itself": ("os.kill(os.getpid(), 9)", "SIGKILL"),
    "interrupts": ("raise KeyboardInterrupt", "KeyboardInterrupt"),
}


@pytest.mark.parametrize("asynchronous", [False, True], ids=["sync", "async"])
@pytest.mark.parametrize("misdeed", MISDEEDS)
def test_a_task_costs_its_own_case(project, misdeed, asynchronous):
    code, error = MISDEEDS[misdeed]
    project.write_eval(
        f"""
def data():
    print("read", file=open("reads", "a"))
    return [Case(n, n) for n in range(20)]
{"async " * asynchronous}def task(n):
    {"await asyncio" if asynchronous else "time"}.sleep(0.01 if n == 5 else 0.05)
    if n == 5:
        {code}
    return n
Eval("e", data=data, task=task, scorers=[scorers.exact_match()], timeout=1)
"""
    )
    run = project.run(code=3)
    assert (run["status"], run["cases"]["passed"], run["cases"]["errored"]) == ("completed", 19, 1)
    assert error in project.cases()[5]["trials"][0]["error"]
    assert project.lines("reads") == ["read"]


@pytest.mark.parametrize("task", ["lambda n: n", "asynchronous"])
@pytest.mark.parametrize("misdeed", ["sleeps", "spins in C", "segfaults"])
def test_a_scorer_s_fault_is_no_score_and_spares_the_other_scorers(project, misdeed, task):
    project.write_eval(f"""
async def asynchronous(n):
    return n
def bad(output):
    if output == 2:
        {MISDEEDS[misdeed][0]}
    return True
Eval("e", data=[Case(n, n) for n in range(4)], task={task}, scorers=[bad, scorers.exact_match()], timeout=1)
""")
    scorers = project.run(code=3)["scorers"]
    assert [(s["mean"], s["scored"], s["errors"]) for s in scorers.values()] == [(1, 3, 1), (1, 4, 0)]


def test_an_async_task_that_waits_for_ever_times_out(project):
    project.write_eval("""
        async def task(n):
            await asyncio.sleep(n)
            return n
        Eval("e", data=[Case(1e6, 1e6), Case(0, 0)], task=task, scorers=[scorers.exact_match()], timeout=0.5)
    """)
    assert project.run(code=3)["cases"] == {"total": 2, "passed": 1, "failed": 0, "errored": 1, "skipped": 0}


def test_with_concurrency_1_tasks_run_on_the_importing_thread_even_after_a_timeout(project):
    project.write_eval("""
        import sqlite3
        connection = sqlite3.connect(":memory:")
        def task(n):
            time.sleep(1e6 if n == 1 else 0)
            return connection.execute("SELECT ?", [n]).fetchone()[0]
        Eval("e", data=[Case(n, n) for n in range(4)], task=task, scorers=[scorers.exact_match()], concurrency=1, timeout=0.5)
    """)
    assert project.run(code=3)["cases"]["passed"] == 3


def test_cases_that_cannot_be_pickled_survive_a_crash(project):
    project.write_eval("""
        data = [Case(n, n, metadata={"f": lambda: 1}) for n in range(6)]
        Eval("e", data=data, task=lambda n: os._exit(1) if n == 2 else n, scorers=[scorers.exact_match()])
    """)
    assert project.run(code=3)["cases"]["passed"] == 5


def test_a_flood_of_output_is_cut_and_stays_with_its_case(project):
    project.write_eval("""
        def task(n):
            print("case", n)
            for _ in range(20_000 * n):
                print("x" * 1000)
                os.write(1, b"y" * 1000)
            return n
        Eval("e", data=[Case(0, 0), Case(1, 1)], task=task, scorers=[scorers.exact_match()])
    """)
    assert project.run()["cases"]["passed"] == 2
    printed = {n: case["trials"][0]["captured"] for n, case in project.cases().items()}
    assert printed[0] == "case 0\n"
    assert len(printed[1]) < 21_000
    assert "[cut: " in printed[1]


@linux_only
def test_no_thread_or_process_outlives_its_run(project):
    project.write_eval("""
        import subprocess, threading
        def task(detach):
            threading.Thread(target=time.sleep, args=(1e6,), daemon=False).start()
            child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"], start_new_session=detach)
            return [os.getpid(), child.pid]
        Eval("e", data=[Case(False), Case(True)], task=task, scorers=[lambda: True])
    """)
    project.run()
    processes = [pid for case in project.cases().values() for pid in case["trials"][0]["output"]]
    assert len(processes) == 4
    assert not any(map(psutil.pid_exists, processes))


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("time.sleep(1e6)", "main_eval.py:2: Importing it timed out"),
        ("os._exit(4)", "exited with code 4"),
        ("sys.exit()", "__main__"),
    ],
)
def test_a_file_that_does_not_finish_importing_spares_the_others(project, code, message):
    project.write_eval(code)
    project.write_eval('Eval("ok", data=[Case(1, 1)], scorers=[scorers.exact_match()])', "ok_eval.py")
    text = project.text("run", code=2, env={"MCP_EVALS_LOAD_TIMEOUT": "5"})
    assert message in text
    assert "1 case: 1 passed" in text


def test_workers_share_the_cases_and_one_crash_spares_the_rest(project):
    project.write_eval("""
        def task(n):
            open(f"worker-{os.getpid()}", "w").close()
            while sum(name.startswith("worker-") for name in os.listdir()) < 2:
                time.sleep(0.01)
            return os._exit(1) if n == 30 else n
        Eval("e", data=[Case(n, n) for n in range(500)], task=task, scorers=[scorers.exact_match()])
    """)
    assert project.run("--workers", 2, code=3)["cases"] == {
        "total": 500,
        "passed": 499,
        "failed": 0,
        "errored": 1,
        "skipped": 0,
    }


def test_a_task_that_cancels_all_others_does_not_hang_the_run(project):
    project.write_eval("""
        async def task(n):
            for other in asyncio.all_tasks() - {asyncio.current_task()} if n == 0 else ():
                other.cancel()
            return n
        Eval("e", data=[Case(n, n) for n in range(20)], task=task, scorers=[scorers.exact_match()])
    """)
    assert project.run()["cases"]["passed"] == 20


def test_cases_that_wait_for_the_lock_of_a_hung_one_run_again(project):
    project.write_eval("""
        import threading
        lock = threading.Lock()
        def task(n):
            with lock:
                time.sleep(1e6 if n == 0 else 0)
            return n
        Eval("e", data=[Case(n, n) for n in range(12)], task=task, scorers=[scorers.exact_match()], timeout=1)
    """)
    assert (project.run(code=3)["cases"]["passed"], project.cases()[0]["status"]) == (11, "errored")


def test_a_scorer_cannot_change_the_next_one_s_output_and_a_file_is_no_stream(project):
    project.write_eval("""
        import io
        def task(n, index="own"):
            return [index] if n else io.BytesIO(b"a")
        def greedy(output):
            return bool(output.pop() if isinstance(output, list) else output.getvalue())
        Eval("e", data=[Case(1, ["own"]), Case(0)], task=task, scorers=[greedy, scorers.exact_match()])
    """)
    assert project.run()["cases"]["passed"] == 2
