"""On a real Dask scheduler with two workers, all on loopback."""

import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack

import psutil
import pytest

from tests.support.applications import two_spenders
from tests.support.needs import posix_only
from tests.support.project import eventually

pytestmark = [posix_only, pytest.mark.xdist_group("cluster")]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    from distributed import Client

    folder = tmp_path_factory.mktemp("cluster")
    environment = {
        "PATH": os.environ["PATH"],
        "HOME": str(folder),
        "TMPDIR": str(folder),
        "ON_CLUSTER": "yes",
    }
    with ExitStack() as started:

        def dask(role, *words):
            options = [
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
                "--scheduler-file",
                "scheduler.json",
            ]
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *options, *words]
            process = started.enter_context(
                subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
            )
            started.callback(process.kill)
            return process

        dask("scheduler", "--port", "0")
        workers = [dask("worker", "--no-nanny", "--nthreads", "1") for _ in range(2)]
        with Client(scheduler_file=folder / "scheduler.json", set_as_default=False) as client:
            client.wait_for_workers(2)
            address = client.scheduler.address
        yield address, workers


def verdicts(project, run):
    return [
        (case["id"], case["status"], case["scores"], case["trials"][0]["output"])
        for case in project.json("results", run["id"])["cases"]
    ]


def test_results_equal_the_local_run_s_and_only_named_variables_travel(project, cluster):
    project.write("mcp-evals.toml", 'cluster_env = ["SHARED"]')
    project.write(".env", "SHARED=1\nPRIVATE=1")
    project.write(
        "shop/maths.py",
        "import mcp_evals, pydantic\nclass K(pydantic.BaseModel):\n    factor: int = 1\nknobs = mcp_evals.flags('k', K)\ndef times(n): return int(n) * knobs.factor",
    )
    project.write(
        "cases.csv", "input,expected\n" + "".join(f"{n},{n * 2 + (n % 7 == 0)}\n" for n in range(500))
    )
    project.write_eval("""
        from shop.maths import times
        def task(n):
            fact("sees", " ".join(name for name in ("ON_CLUSTER", "SHARED", "PRIVATE") if name in os.environ))
            return os._exit(1) if n == "13" else time.sleep(600) if n == "14" else times(n)
        Eval("e", data=Dataset.from_file("cases.csv"), task=task, scorers=[scorers.numeric()], timeout=3)
    """)
    local, remote = (
        project.run("--flag", "k.factor=2", *words, code=3) for words in ([], ["--cluster", cluster[0]])
    )
    assert verdicts(project, remote) == verdicts(project, local)
    assert (remote["cases"]["passed"], remote["cases"]["errored"]) == (427, 2)
    assert project.cases()["1"]["facts"] == {"sees": "ON_CLUSTER SHARED"}
    project.edit("shop/maths.py", "* knobs", "+ knobs")
    project.run("--cluster", cluster[0], "--limit", 5)
    assert project.cases()["4"]["trials"][0]["output"] == 5


def test_the_budget_holds_across_workers(project, cluster):
    project.write_eval(two_spenders(project.root))
    run = project.run("--cluster", cluster[0], "--max-cost", 10, code=3)
    assert (run["status"], "budget" in run["message"], run["cost_usd"]) == ("interrupted", True, 12)


def held_eval(project):
    """Its later cases wait for as long as a file exists."""
    hold = project.write("hold", "")
    project.write_eval(f"""
        def task(n):
            while n >= 20 and os.path.exists({str(hold)!r}):
                time.sleep(0.02)
            return n
        Eval("e", data=[Case(n, n) for n in range(100)], task=task, scorers=[scorers.exact_match()])
    """)
    return hold


@pytest.mark.parametrize("ending", ["cancelled", "interrupted"])
def test_a_run_that_is_cancelled_or_killed_leaves_nothing_running_and_resumes(project, cluster, ending):
    hold, process = held_eval(project), project.start("run", "--cluster", cluster[0])
    eventually(lambda: project.stored_cases() >= 20)
    project.cli("cancel") if ending == "cancelled" else process.kill()
    process.wait()
    eventually(lambda: not any(psutil.Process(worker.pid).children() for worker in cluster[1]))
    assert project.json("history")["runs"][0]["status"] == ending
    hold.unlink()
    assert project.run("--resume", "latest", "--cluster", cluster[0])["cases"]["passed"] == 100


def test_a_worker_that_is_killed_midway_costs_no_case(project, cluster):
    hold, process = held_eval(project), project.start("run", "--cluster", cluster[0], "--json")
    eventually(lambda: project.stored_cases() >= 20)
    cluster[1][0].kill()
    hold.unlink()
    (run,) = json.loads(process.communicate()[0])["runs"]
    assert (run["status"], run["cases"]["passed"], project.stored_cases()) == ("completed", 100, 100)


def test_an_address_with_no_scheduler_is_explained(project, monkeypatch):
    monkeypatch.setattr("mcp_evals.engine.executors.cluster._PATIENCE_S", 0.2)
    held_eval(project)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert f"Cannot reach a Dask scheduler at {address}" in project.here.text(
            "run", "--cluster", address, code=2
        )
