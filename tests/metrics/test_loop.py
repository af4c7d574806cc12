"""Metrics in runs, comparisons, gates, sweeps and exports, through the command."""

import pytest

import mcp_evals
from mcp_evals import Case, Eval, metrics, scorers

# Of 100 cases, 10 are rare. Catching them costs as many mistakes on the others, so accuracy does not move.
CLASSIFIER = """
from mcp_evals import Case, Eval, flags, metrics, scorers
from pydantic import BaseModel

class Options(BaseModel):
    eager: bool = True

options = flags("rare", Options)

def classify(number):
    return "rare" if options.eager and number < 20 else "usual"

def missed(expected, outputs):
    return sum(right == "rare" != output for right, output in zip(expected, outputs)) / len(outputs)

Eval(
    "e",
    data=[Case(number, "rare" if number < 10 else "usual") for number in range(100)],
    task=classify,
    scorers=[scorers.exact_match()],
    metrics=[metrics.recall(positive="rare"), metrics.custom(missed, lower_is_better=True)],
)
"""


def test_a_metric_shows_a_regression_that_accuracy_hides(project):
    project.write("main_eval.py", CLASSIFIER)
    first = project.run("--fail-under", "recall=0.9")
    assert (first["metrics"]["recall"]["value"], first["metrics"]["missed"]["value"]) == (1, 0)
    assert first["metrics"]["recall"]["ci"] == pytest.approx([0.7225, 1], abs=1e-4)
    project.cli("export", "--output", "baseline.json")

    text = project.text(
        "run", "--flag", "rare.eager=false", "--fail-on-regression", "--fail-under", "recall=0.9", code=1
    )
    assert "recall 0.000 [0.000, 0.278]" in text
    assert "Gate MISSED: recall, 0.000 is under 0.9" in text
    assert "recall, missed regressed against" in text

    compared = project.json("compare", "baseline.json", "latest")
    assert (compared["verdict"], compared["scorers"]["exact_match"]["verdict"]) == (
        "regressed",
        "inconclusive",
    )
    for name, delta in (("recall", -1), ("missed", 0.1)):
        change = compared["metrics"][name]
        assert (change["delta"], change["p_value"]) == pytest.approx((delta, 2 / 2**10))
        assert change["verdict"] == "regressed"
    assert "| recall | 0.000 |" in project.text("export", "--format", "markdown")
    assert '<property name="missed" value="0.1"/>' in project.text("export", "--format", "junit")

    swept = project.text("run", "--sweep", "rare.eager=true,false")
    assert "recall 1.000 [0.722, 1.000]" in swept


def run_of(outputs, metric, cases=None, **options):
    data = [Case(place, "ab"[place % 2]) for place in range(cases or len(outputs))]
    return mcp_evals.run(
        Eval(
            "e", data=data, task=outputs.__getitem__, scorers=scorers.exact_match(), metrics=metric, **options
        )
    )


def test_a_metric_does_not_hide_the_loss_that_stopped_a_run_early(project):
    project.write("main_eval.py", CLASSIFIER)
    project.run()
    project.write(
        "main_eval.py", CLASSIFIER.replace('"rare" if options.eager and number < 20 else "usual"', '"odd"')
    )
    text = project.text("run", "--stop-early", "--fail-on-regression", code=1)
    assert "exact_match regressed against" in text


def share_of_a(outputs):
    return outputs.count("a") / len(outputs)


def test_a_ready_metric_pairs_shared_cases_and_an_own_one_says_why_it_cannot(project):
    run_of("a" * 20, [share_of_a])
    compared = run_of("ab" * 12, [metrics.f1(), share_of_a]).comparison
    assert (compared.metrics["f1"].n, compared.metrics["f1"].verdict) == (20, "improved")
    assert (compared.metrics["share_of_a"].n, compared.metrics["share_of_a"].verdict) == (0, "inconclusive")
    assert any("other cases" in note for note in compared.notes)
    assert project.json("compare", "--unpaired")["metrics"]["share_of_a"]["delta"] == -0.5


@pytest.mark.usefixtures("project")
def test_errors_count_as_wrong_and_held_out_cases_are_not_shown():
    assert run_of("ab", [metrics.recall("micro")], cases=4).metrics["recall"].value == 0.5
    run = run_of("ab" * 20, [metrics.f1(), share_of_a], holdout=0.5)
    assert run.metrics["f1"].cases == run.metrics["share_of_a"].cases == 40 - run.holdout.cases


@pytest.mark.usefixtures("project")
def test_a_metric_with_no_value_warns_and_misses_its_gate():
    run = run_of("ab", [metrics.f1(positive="A")], fail_under={"f1": 0})
    assert (run.metrics["f1"].value, run.gates[0].outcome) == (None, "missed")
    assert 'positive="A"' in run.warnings[0]
