"""Whatever ends a run, its finished cases are kept and it can be resumed."""

import resource
import signal
import subprocess
import sys

import psutil
import pytest

from tests.support.needs import ROOT, posix_only
from tests.support.project import eventually

pytestmark = posix_only

HALF_WAY = """
    def task(n):
        print(n, file=open("calls", "a"), flush=True)
        print(os.getpid(), file=open("pid", "a"), flush=True)
        while n >= 10 and not os.path.exists("go"):
            time.sleep(0.01)
        return n
    Eval("e", data=[Case(n, n) for n in range(30)], task=task, scorers=[scorers.exact_match()], concurrency=4)
"""


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def half_way(project):
    project.write_eval(HALF_WAY)
    front = project.start("run")
    eventually(lambda: project.stored_cases() == 10)
    return front, int(project.lines("pid")[0])


@pytest.mark.parametrize(
    "number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda number: number.name
)
@pytest.mark.parametrize("victim", ["front", "worker", "keeper"])
def test_a_killed_run_reads_interrupted_and_resumes(project, victim, number):
    front, worker = half_way(project)
    psutil.Process(
        {"front": front.pid, "worker": worker, "keeper": psutil.Process(worker).ppid()}[victim]
    ).send_signal(number)
    assert front.wait(60) == (-9 if (victim, number) == ("front", signal.SIGKILL) else 3)
    eventually(lambda: gone(worker))
    stopped = project.json("results", "latest")
    assert (stopped["run"]["status"], stopped["total"]) == ("interrupted", 10)
    project.write("go", "")
    resumed = project.run("--resume", "latest")
    assert (resumed["id"], resumed["status"], resumed["cases"]["passed"]) == (
        stopped["run"]["id"],
        "completed",
        30,
    )
    assert [project.lines("calls").count(str(n)) for n in range(10)] == [1] * 10
    assert project.sql("PRAGMA integrity_check") == [("ok",)]


def test_a_live_run_can_be_cancelled_but_not_cleaned_or_resumed(project):
    front, _ = half_way(project)
    assert "still running" in project.text("run", "--resume", "latest", code=2)
    assert project.json("clean", "--yes")["runs"] == []
    assert project.json("cancel")["runs"][0]["status"] == "cancelled"
    assert front.wait(60) == 3
    assert project.json("results", "latest")["total"] == 10


def test_a_full_disk_stops_the_run_with_a_clear_message(project):
    project.write_eval(
        'Eval("e", data=[Case(n) for n in range(60)], task=lambda n: time.sleep(0.03) or "x" * 50_000, scorers=[lambda: True], concurrency=1)'
    )
    text = project.text(
        "run", code=3, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))
    )
    assert "disk is full" in text
    assert project.run("--resume", "latest")["cases"]["passed"] == 60


def test_runs_killed_at_random_moments_lose_and_double_nothing():
    done = subprocess.run(
        [sys.executable, ROOT / "tools/kill_test.py", "--kills", "6", "--seed", "1"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "6 kills" in done.stdout
