"""Flags, sweeps, comparisons, gates and the ways not to pay twice."""

import json
import re

import pytest

APP = """
    from typing import Literal
    from pydantic import BaseModel
    from mcp_evals import flags

    class Knobs(BaseModel):
        model: Literal["small", "large"] = "small"
        bonus: int = 0
        unused: str = ""

    knobs = flags("triage", Knobs)
    AT_IMPORT = knobs.model

    def answer(n):
        print(n, file=open("calls", "a"))
        return n if n < {"small": 10, "large": 20}[AT_IMPORT] + knobs.bonus else -1
"""
EVAL = """
    import app
    Eval("e", data=[Case(n, n, {"half": n // 15}) for n in range(30)], task=app.answer, scorers=[scorers.exact_match()])
"""


@pytest.fixture
def app(project):
    project.write("app.py", APP)
    project.write_eval(EVAL)
    return project


def test_a_flag_reaches_import_time_and_shows_in_the_comparison(app):
    first = app.run()
    app.write("flags.json", '{"triage": {"model": "large", "bonus": 9}}')
    second = app.run("--flags-file", "flags.json", "--flag", "triage.bonus=1")
    assert second["flags"] == {"triage.model": "large", "triage.bonus": 1, "triage.unused": ""}
    assert (second["comparison"]["baseline"], second["comparison"]["verdict"]) == (first["id"], "improved")
    assert second["comparison"]["differences"] == [
        'flag triage.model "small" → "large"',
        "flag triage.bonus 0 → 1",
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--flag", "triage.modle=large"], "Did you mean triage.model?"),
        (["--flag", "trage.model=large"], "Did you mean triage.model?"),
        (["--flag", "triage.model=huge"], '"small" | "large"'),
        (["--sweep", "triage.bonus=1,2,x"], 'cannot be "x"'),
        (["--sweep", "triage.bonus=" + ",".join(map(str, range(300)))], "the limit is 256"),
        (["--baseline", "nothing"], "There is no run 'nothing'"),
        (["--fail-under", "exact=0.5"], "the scorers are exact_match"),
    ],
    ids=range(7),
)
def test_a_mistake_is_refused_before_anything_runs(app, words, message):
    assert message in app.text("run", *words, code=2)
    assert not app.lines("calls")


def test_defaults_are_listed_and_stray_or_idle_flags_reported(app):
    assert 'triage.model = "small" ("small" | "large")' in app.text("run", "--list")
    app.edit("main_eval.py", "task=", 'flags=["triage.model"], task=')
    text = app.text("run", "--flag", "triage.unused=x")
    assert re.search("outside its scope .*: triage.bonus", text)
    assert "never read, so without effect: triage.unused" in text


def test_a_sweep_is_ranked_and_marks_ties(app):
    (sweep,) = app.json("run", "--sweep", "triage.model=small,large", "--sweep", "triage.bonus=0,1")["sweeps"]
    assert [
        (*row["settings"].values(), round(row["mean"] * 30), row["standing"]) for row in sweep["rows"]
    ] == [
        ("large", 1, 21, "best"),
        ("large", 0, 20, "tied"),
        ("small", 1, 11, "worse"),
        ("small", 0, 10, "worse"),
    ]
    assert "cannot be told from the best" in app.text("results", sweep["id"])


def test_an_inconclusive_change_says_how_many_cases_would_settle_it(app):
    app.run()
    app.run("--flag", "triage.bonus=2")
    text = app.text("compare")
    assert text.startswith("INCONCLUSIVE")
    assert "about 118 cases would show" in text
    assert "expected 10 · was -1 · now 10" in text


def test_all_that_could_mislead_is_called_out(project):
    template = """
        def picky(output):
            return {picky}
        Eval("e", data=[Case(n, {expected}) for n in {cases}], task=lambda n: {task}, scorers=[scorers.exact_match(), picky{more}])
    """
    project.write_eval(template.format(picky="True", expected="n", cases="range(6)", task="n", more=""))
    project.run()
    project.write_eval(
        template.format(
            picky="1 / (output == 3)",
            expected="n + (n == 1)",
            cases="range(1, 8)",
            task="n // (n != 2)",
            more=", scorers.regex('.')",
        )
    )
    project.run(code=3)
    found, text = project.json("compare"), project.text("compare")
    assert [
        found[key] for key in ("paired", "only_in_baseline", "only_in_candidate", "changed_expectations")
    ] == [4, 1, 2, 1]
    assert (
        found["scorers"]["picky"]["n"],
        found["scorers"]["picky"]["candidate_errors"],
        found["broken"],
    ) == (2, 5, 1)
    for said in (
        "2 scored, 5 errors in the candidate",
        "errored on 1 case of the candidate, counted as 0",
        "Only the candidate has regex",
        "The scorer picky changed",
    ):
        assert said in text


def test_clusters_widen_the_interval_and_weaken_the_test(app):
    plain = app.run()
    clustered = app.run("--cluster-by", "half", "--flag", "triage.model=large")
    assert clustered["scorers"]["exact_match"]["ci"][0] < 0.1 < plain["scorers"]["exact_match"]["ci"][0]
    assert clustered["comparison"]["verdict"] == "inconclusive"


def test_slices_confusion_search_and_flaky_cases(project):
    project.write_eval("""
        data = [Case("Café 50%", "a", {"purpose": "x"}), Case("b", "a", {"purpose": "y"}), Case("c", "b", {"purpose": "y"})]
        Eval("e", data=data, task=lambda text, trial: "b" if text == "c" or (text, trial) == ("b", 0) else "a", scorers=[scorers.exact_match()], trials=2)
    """)
    assert project.run()["flaky"] == 1
    assert [
        (s["value"], s["scorers"]["exact_match"]["mean"])
        for s in project.json("results", "--by", "purpose")["slices"]
    ] == [("y", 0.75), ("x", 1)]
    assert "a · 1 of 2 right, given 1 times · got b ×1" in project.text("results", "--confusion")
    assert "Did you mean purpose?" in project.text("results", "--by", "porpose", code=2)
    for words, inputs in (
        (["--status", "flaky"], ["b"]),
        (["--search", "café 50%"], ["Café 50%"]),
        (["--search", "CAFÉ 50%"], ["Café 50%"]),
        (["--search", "café [*]^?"], []),
        (["--search", "duration"], []),
    ):
        assert [case["input"] for case in project.json("results", *words)["cases"]] == inputs


def test_failed_reruns_only_failures_and_claims_no_improvement(app):
    source = app.run("--flag", "triage.model=large")
    again = app.run("--failed", source["id"], "--flag", "triage.bonus=10")
    assert (again["cases"]["passed"], len(app.lines("calls"))) == (10, 40)
    assert again["comparison"]["verdict"] == "inconclusive"
    assert app.run()["comparison"]["baseline"] == source["id"]


def test_rescore_gives_today_s_scorers_the_stored_objects(project):
    project.write_eval("""
        from pydantic import BaseModel
        class Answer(BaseModel):
            n: int
        def task(n):
            print(n, file=open("calls", "a"))
            fact("seen", n)
            return Answer(n=6 // n)
        def check(output):
            return output.n == 0
        Eval("e", data=[Case(n) for n in range(3)], task=task, scorers=[check], trials=2)
    """)
    first = project.run(code=3)
    project.edit("main_eval.py", "output.n == 0", "output.n == 6")
    again = project.run("--rescore", first["id"], code=3)
    assert again["cases"] == {"total": 3, "passed": 1, "failed": 1, "errored": 1, "skipped": 0}
    assert (len(project.lines("calls")), project.cases()[2]["facts"]) == (6, {"seen": 2})


def test_resume_retries_errors_and_refuses_changed_data_unless_forced(project):
    project.write("cases.jsonl", "\n".join(json.dumps({"input": n, "expected": n}) for n in (1, 2, 3)))
    project.write_eval("""
        def task(n):
            print(n, file=open("calls", "a"))
            return n if n != 2 or os.path.exists("mended") else 1 / 0
        Eval("e", data=Dataset.from_file("cases.jsonl"), task=task, scorers=[scorers.exact_match()])
    """)
    run = project.run(code=3)["id"]
    project.write("mended", "")
    project.write("cases.jsonl", "\n".join(json.dumps({"input": n, "expected": n}) for n in (4, 3, 2)))
    assert "the data changed" in project.text("run", "--resume", run, code=2)
    assert project.run("--resume", run, "--force")["cases"] == {
        "total": 4,
        "passed": 4,
        "failed": 0,
        "errored": 0,
        "skipped": 0,
    }
    assert sorted(project.lines("calls")) == ["1", "2", "2", "3", "4"]


@pytest.mark.parametrize(
    ("own", "words", "code"),
    [
        ("None", ["--fail-under", "0.3"], 0),
        ("None", ["--fail-under", "exact_match=0.4"], 1),
        ("0.5", [], 1),
        ("{'exact_match': 1 / 3}", [], 0),
        ("0.5", ["--fail-under", "0.1"], 0),
    ],
)
def test_gates(app, own, words, code):
    app.edit("main_eval.py", "task=", f"fail_under={own}, task=")
    assert app.run(*words, code=code)["gates"][0]["outcome"] == ("missed" if code else "met")


def test_a_scorer_error_keeps_a_gate_from_passing(project):
    project.write_eval(
        'Eval("e", data=[Case(n) for n in range(4)], scorers=[lambda output: 1 / (output == 0)])'
    )
    text = project.text("run", "--fail-under", "0.1", code=1)
    assert "(1 scored, 3 errors)" in text
    assert "Gate MISSED" in text


def test_an_export_serves_as_the_baseline_where_there_is_no_history(app):
    best = app.run("--flag", "triage.model=large")
    app.cli("export", best["id"], "--output", "baselines/e.json")
    app.cli("clean", "--yes")
    assert (
        app.run("--baseline", "baselines/e.json", "--fail-on-regression", code=1)["comparison"]["broken"]
        == 10
    )
    assert (
        app.run("--baseline", "baselines", "--fail-on-regression", "--flag", "triage.bonus=9")["comparison"][
            "baseline"
        ]
        == best["id"]
    )
    app.write("other.json", "[]")
    assert "is not an exported run" in app.text("compare", "other.json", code=2)


def test_watch_reruns_what_changed_and_survives_a_syntax_error(project):
    for name in "ab":
        project.write(f"{name}.csv", "input,expected\n1,1")
    project.write("helper.py", "def task(x):\n    return x")
    project.write_eval(
        'import helper\nfor name in "ab":\n    Eval(name, data=Dataset.from_file(name + ".csv"), task=helper.task, scorers=[scorers.exact_match()])'
    )
    watcher = project.start("run", "--watch", "--json")

    def next_round():
        return json.loads(watcher.stdout.readline())

    assert [run["eval"] for run in next_round()["runs"]] == ["a", "b"]
    project.edit("b.csv", "1,1", "1,1\n2,2")
    assert [run["eval"] for run in next_round()["runs"]] == ["b"]
    project.edit("helper.py", "return x", "return x +")
    assert "SyntaxError" in next_round()["problems"][0]["message"]
    project.edit("helper.py", "x +", "x + x")
    assert [run["comparison"]["broken"] for run in next_round()["runs"]] == [1, 2]
    watcher.terminate()
    assert watcher.wait(60) == 0
