import shutil
import sys

import psutil
import pytest

import mcp_evals
from mcp_evals import Case, Eval, EvalsError, tasks
from mcp_evals.support.errors import HarnessError
from tests.support.environments import Environment
from tests.support.needs import need, posix_only
from tests.support.project import eventually

NODE_SCRIPT = """
const order = JSON.parse(require("fs").readFileSync(0, "utf8"));
if (!order.items) throw new Error("an order needs items");
console.log(JSON.stringify({ total: order.items.reduce((sum, price) => sum + price, 0) }));
"""


def python(source, **options):
    return tasks.command([sys.executable, "-ISX", "utf8", "-c", f"import os, sys; {source}"], **options)


@pytest.mark.slow
def test_a_node_script_is_evaluated_and_an_edit_to_it_is_noticed(project):
    need(shutil.which("node"), "Node")
    Environment(project.root / ".venv")
    project.write("total.js", NODE_SCRIPT)
    project.write_eval(
        """
        from mcp_evals import tasks
        cases = [Case({"items": [1, 2]}, 3, id="two"), Case({}, 0, id="none")]
        Eval("total", data=cases, task=tasks.command(["node", "total.js"], output="total"), scorers=[scorers.exact_match()])
        """,
        "evals/total_eval.py",
    )
    run = project.run(code=3)
    assert (run["cases"]["passed"], run["cost_usd"]) == (1, None)
    error = project.cases()["none"]["trials"][0]["error"]
    assert error.startswith("node exited with code 1")
    assert "an order needs items" in error
    project.edit("total.js", "sum + price", "sum - price")
    assert "total.js" in project.text("run", code=3).partition("Changed")[2].partition("\n")[0]


@pytest.mark.parametrize(
    "input",
    ["$(touch x); `id` | é\n  two lines ", '{"stays": "text"}', "007", "", {"a": ['"', None]}, "x" * 300_000],
    ids=lambda input: str(input)[:12],
)
def test_the_input_arrives_whole_and_the_answer_has_its_form(project, input):
    assert python("print(sys.stdin.read())")(input) == input


def test_a_file_arrives_with_its_content(project):
    assert python("print(sys.stdin.read())", output="scan.base64")({"scan": b"hi"}) == "aGk="


def test_arguments_and_variables_may_come_from_the_case(project):
    script = "import os, sys; print(sys.argv[1], os.environ['MODE'], os.path.basename(os.getcwd()))"
    (project.root / "app").mkdir()
    task = tasks.command(
        lambda input: [sys.executable, "-c", script, input], env=lambda: {"MODE": 2}, cwd="app"
    )
    assert task("a; b") == "a; b 2 app"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            "print('x' * 9000, 'the cause', file=sys.stderr); sys.exit(3)",
            "exited with code 3: …x+ the cause$",
        ),
        pytest.param("os.kill(os.getpid(), 9)", "killed by signal 9: it printed nothing", marks=posix_only),
        ("print('plain')", "has no 'answer'.*plain"),
    ],
)
def test_an_error_gives_the_exit_code_and_the_end_of_stderr(project, source, message):
    with pytest.raises(EvalsError, match=message):
        python(source, output="answer")("x")


def test_a_missing_program_is_not_the_task_s_failure(project):
    with pytest.raises(HarnessError, match="no-such-program is not on PATH"):
        tasks.command(["no-such-program"])("x")


@pytest.mark.parametrize(
    ("argv", "message"),
    [("cat a | wc", "no shell"), ([], "list of words"), (["bot", "{{input}}"], "on stdin")],
)
def test_a_mistake_is_refused_before_anything_runs(argv, message):
    with pytest.raises(EvalsError, match=message):
        tasks.command(argv)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@posix_only
@pytest.mark.parametrize("hangs", [True, False])
def test_nothing_that_it_started_outlives_the_trial(project, hangs):
    task = python(
        f"import subprocess; child = subprocess.Popen(['sleep', '300'], start_new_session={hangs});"
        f"print(os.getpid(), child.pid, file=open('pids', 'w'), flush=True); {hangs} and child.wait()"
    )
    run = mcp_evals.run(Eval("slow", data=[Case("x")], task=task, scorers=[lambda output: True], timeout=3))
    assert run.cases.errored == hangs
    eventually(lambda: all(is_gone(int(pid)) for pid in project.lines("pids")[0].split()))
