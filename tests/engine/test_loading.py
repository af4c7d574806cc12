"""Finding eval files, and importing the right code with the right interpreter."""

import os
import sys

import pytest

from tests.support.needs import posix_only


def one(name, **options):
    return f"Eval({name!r}, data=[Case(1, 1), Case(2, 2)], scorers=[scorers.exact_match()], **{options!r})\n"


@pytest.fixture
def suite(project):
    project.write_eval(one("alpha", tags=["smoke"]) + one("alpha-two"), "a/first_eval.py")
    project.write_eval(one("beta"), "b/eval_second.py")
    project.write_eval(one("gamma", tags=["smoke"]), "b/third.eval.py")
    project.write("eval_model.py", '"""Not\nimport mcp_evals\n"""\nopen("trained", "w")')
    project.write_eval('open("trained", "w")', "env/lib/x_eval.py")
    project.write("env/pyvenv.cfg", "")
    return project


@pytest.mark.parametrize(
    ("words", "names"),
    [
        ([], "alpha alpha-two beta gamma"),
        (["b"], "beta gamma"),
        (["a/first_eval.py"], "alpha alpha-two"),
        (["a/first_eval.py:alpha-two"], "alpha-two"),
        (["**/*_eval.py"], "alpha alpha-two"),
        (["alpha"], "alpha"),
        (["*a-t*", "gamma"], "alpha-two gamma"),
        (["--tag", "smoke"], "alpha gamma"),
        (["--filter", "smoke"], "alpha gamma"),
        (["--filter", "bet"], "beta"),
    ],
)
def test_targets(suite, words, names):
    assert [info["name"] for info in suite.json("run", "--list", *words)["evals"]] == names.split()
    assert not (suite.root / "trained").exists()


def test_an_unknown_target_lists_what_exists(suite):
    assert "Did you mean beta?" in suite.text("run", "betta", code=2)
    assert "is no eval file" in suite.text("run", "eval_model.py", code=2)
    assert not (suite.root / "trained").exists()


@posix_only
def test_a_target_is_split_at_its_last_colon_only(project):
    project.write_eval(one("run") + one("other"), "C:\\evals\\task.py")
    assert project.run("C:\\evals\\task.py:run")["eval"] == "run"


def test_limit_and_case(suite):
    assert suite.run("beta", "--limit", 1)["cases"]["total"] == 1
    wanted = suite.cases()[1]["id"]
    assert suite.run("beta", "--case", wanted[:6])["scope"] == "subset"
    assert list(suite.cases()) == [1]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\ndef broken(:\n", "main_eval.py:3: SyntaxError"),
        ("import helper", "helper.py:2: ZeroDivisionError"),
        ("import no_such_package", f"{sys.executable} -m pip install no_such_package"),
        ('Dataset.from_file("missing.csv")', "main_eval.py:2: There is no file"),
        (one("twice") * 2, "Two evals are named 'twice', at lines 2 and 3"),
        ("import mcp_evals\nmcp_evals.run(" + one("e") + ")", "__main__"),
        (
            'Eval("e", data=lambda: 1 / 0, scorers=[scorers.exact_match()])',
            "main_eval.py:2: ZeroDivisionError",
        ),
    ],
    ids=range(7),
)
def test_a_broken_file_is_named_and_does_not_stop_the_others(project, source, message):
    project.write("helper.py", "x = 1\n1 / 0")
    project.write_eval(source)
    project.write_eval(one("ok"), "ok_eval.py")
    text = project.text("run", code=2)
    assert message in text
    assert "2 cases: 2 passed" in text
    assert "mcp_evals/" not in text


def test_modules_of_one_name_in_two_folders(project):
    for folder in "ab":
        project.write(f"{folder}/task.py", f"def answer(_):\n    return {folder!r}")
        project.write_eval(
            f"import task\nEval({folder!r}, data=[Case(0, {folder!r})], task=task.answer, scorers=[scorers.exact_match()])",
            f"{folder}/x_eval.py",
        )
    assert [run["cases"]["passed"] for run in project.json("run")["runs"]] == [1, 1]


def test_an_edit_of_the_same_size_and_time_counts(project, monkeypatch):
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    helper = project.write("src/shop/helper.py", "def answer(_):\n    return 1")
    project.write_eval(
        'from shop.helper import answer\nEval("e", data=[Case(0, 2)], task=answer, scorers=[scorers.exact_match()])'
    )
    assert project.run()["cases"]["passed"] == 0
    before = helper.stat()
    project.edit("src/shop/helper.py", "1", "2")
    os.utime(helper, ns=(before.st_atime_ns, before.st_mtime_ns))
    run = project.run()
    assert run["cases"]["passed"] == 1
    assert run["comparison"]["differences"] == ["edited src/shop/helper.py"]


def test_an_eval_file_in_a_package_imports_its_neighbours(project):
    project.write("shop/__init__.py", "")
    project.write("shop/types.py", "ONE = 1")
    project.write_eval(one("other") + "shared = scorers.exact_match()", "shop/other_eval.py")
    project.write_eval(
        'from .types import ONE\nfrom shop.other_eval import shared\nEval("e", data=[Case(1, ONE)], scorers=[shared])',
        "shop/a_eval.py",
    )
    assert [run["eval"] for run in project.json("run")["runs"]] == ["e", "other"]


def test_a_traceback_shows_the_user_s_frames_only(project):
    project.write("app.py", "def label(row):\n    return row['label']")
    project.write_eval(
        'import app\nEval("e", data=[Case({})], task=lambda row: app.label(row), scorers=[lambda: True])'
    )
    assert "1 errored: KeyError 'label' at app.py:2" in project.text("run", code=3)
    (case,) = project.cases().values()
    files = [
        line.split('"')[1]
        for line in case["trials"][0]["traceback"].splitlines()
        if line.startswith("  File")
    ]
    assert files == ["main_eval.py", "app.py"]


def test_a_run_with_no_model_loads_neither_litellm_nor_mcp(project):
    project.write_eval(one("e"))
    loaded = project.cli("run", env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    project.write_eval(
        'Eval("e", data=[Case(1)], task=lambda _: list(sys.modules), scorers=[scorers.contains("mcp_evals")])'
    )
    project.run()
    imported = project.python("import sys, mcp_evals; print(*sys.modules)").stdout.split()
    modules = {
        *(line.split("|")[-1].strip() for line in loaded.splitlines()),
        *project.cases()[1]["trials"][0]["output"],
        *imported,
    }
    assert "mcp_evals.operations.running.run" in modules
    assert not modules & {"litellm", "mcp", "openai", "opentelemetry", "rich"}
