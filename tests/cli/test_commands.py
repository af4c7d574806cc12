import os
import re
import subprocess
import sys

import pytest

from mcp_evals import __version__
from tests.support.needs import posix_only

EVAL = "Eval('{name}', data=[Case('[red]a', 'b'), Case('c', 'c')], task=str, scorers=[scorers.exact_match()], {more})"


@pytest.fixture
def evals(project):
    project.write_eval(
        EVAL.format(name="first", more="capability='support', step='route', metadata={'team': 'a'}")
        + "\n"
        + EVAL.format(name="second", more="")
    )
    return project


def test_the_version_and_usage_errors(project):
    assert project.text("--version") == f"mcp-evals {__version__}\n"
    assert "Did you mean results?" in project.text("reslts", code=2)
    assert "--limit: invalid int" in project.json("run", "--limit", "many", code=2)["error"]
    assert "holds no runs yet" in project.json("results", code=2)["error"]
    assert project.json("history") == {"runs": [], "total": 0}
    assert not (project.root / ".mcp-evals").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--trials", 1001], "from 1 to 1,000"),
        (["--concurrency", 1001], "from 1 to 1,000"),
        (["--workers", 0], "from 1 to 256"),
        (["--sweep", "a.b=" + ",".join(map(str, range(257)))], "the limit is 256"),
        (["--timeout", "nan"], "seconds above 0"),
    ],
)
def test_a_limit_is_stated_before_anything_runs(evals, words, message):
    assert message in evals.text("run", *words, code=2)
    assert not (evals.root / ".mcp-evals").exists()


def test_history_records_how_a_run_was_made_and_filters_by_it(evals, git):
    evals.write(".gitignore", "__pycache__")
    for words in (["init"], ["add", "."], ["commit", "-m", "Start"]):
        subprocess.run([*git, *words], check=True, capture_output=True)
    clean = evals.run("first", "--tag", "v1")
    evals.edit("main_eval.py", "'b'", "'d'")
    edited, other = evals.json("run")["runs"]
    assert clean["git_commit"] == subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
    assert (clean["git_dirty"], edited["git_dirty"], clean["step"], clean["metadata"]) == (
        False,
        True,
        "route",
        {"team": "a"},
    )
    assert all(clean[key] != edited[key] for key in ("eval_hash", "data_hash"))
    filters = {
        (): [other, edited, clean],
        ("s*",): [other],
        ("--tag", "v1"): [clean],
        ("--capability", "support"): [edited, clean],
    }
    for words, runs in filters.items():
        assert [run["id"] for run in evals.json("history", *words)["runs"]] == [run["id"] for run in runs]
    for name in ("v1", clean["id"][:5]):
        assert evals.json("results", name)["run"]["id"] == clean["id"]


def test_clean_says_what_it_would_remove_and_needs_yes(evals, scripted):
    evals.write_eval(
        f"Eval('paid', data=[Case(1)], scorers=[scorers.judge('Good.', **{scripted.endpoint()})])",
        "paid_eval.py",
    )
    old = evals.json("run")["runs"][0]["id"]
    evals.sql("UPDATE runs SET started_at = '2020-01-01T00:00:00Z' WHERE id = ?", old)
    assert re.search(
        r"would remove 3 runs .* 1 cache entry\. Nothing was removed",
        evals.text("clean", "--references", code=2),
    )
    removed = [
        evals.json("clean", "--yes", "--references", *words)
        for words in (["--days", 30], ["--cache"], ["--results"])
    ]
    assert [(len(one["runs"]), one["cache_entries"]) for one in removed] == [(1, 0), (0, 1), (2, 0)]
    assert (removed[0]["runs"], evals.sql("SELECT count(*) FROM cases")) == ([old], [(0,)])


def on_terminal(project, *words):
    ours, theirs = os.openpty()
    process = project.start(
        *words, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    )
    os.close(theirs)
    shown = b""
    try:
        while chunk := os.read(ours, 4096):
            shown += chunk
    except OSError:
        pass
    os.close(ours)
    assert process.wait() == 0, shown
    return shown.decode()


@posix_only
def test_a_terminal_gets_a_bar_and_tables_and_a_pipe_plain_text(evals):
    assert "\x1b" not in evals.text("run", "first")
    shown = on_terminal(evals, "run", "first")
    assert all(part in shown for part in ("━", "2/2", "95% interval", "[red]a"))
    for command, heading in {
        "results": "95% interval",
        "history": "Started (UTC)",
        "compare": "Verdict",
    }.items():
        assert heading in on_terminal(evals, command)


def test_the_pytest_plugin_runs_evals_only_when_asked(evals):
    evals.write(
        "test_idle.py",
        "import sys\ndef test_idle(): assert sum(name.startswith('mcp_evals') for name in sys.modules) == 6",
    )

    def pytest_says(*words):
        return subprocess.run(
            [sys.executable, "-m", "pytest", "-q", *words], capture_output=True, text=True
        ).stdout

    assert "1 passed" in pytest_says()
    passing = pytest_says("--evals", "-k", "first")
    assert "exact_match 0.500" in passing
    assert "1 passed, 2 deselected" in passing
    failing = pytest_says("--evals", "--evals-fail-under", "0.9", "main_eval.py")
    assert "0.500 is under 0.9" in failing
    assert "2 failed" in failing
