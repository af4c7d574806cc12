"""Metrics' values against scikit-learn, and their intervals and tests against known ones."""

import json
import random

import pytest
from sklearn.metrics import precision_recall_fscore_support
from sklearn.preprocessing import MultiLabelBinarizer

import mcp_evals
from mcp_evals import EvalsError, metrics
from mcp_evals.analysis import intervals, significance
from mcp_evals.analysis.metrics import own, ready
from mcp_evals.core.metric import OwnMetric, as_metrics
from mcp_evals.metrics.measuring import MeasuredCase, Outcome, measure
from mcp_evals.operations.comparing.run_metrics import labelled_runs, ready_estimate
from mcp_evals.store.answers import CaseAnswers
from tests.support import needs
from tools import simulate_metrics

ERROR = object()
KINDS = (metrics.precision, metrics.recall, metrics.f1)


def rows(expected, *trials):
    return [
        CaseAnswers(
            str(place),
            json.dumps(right),
            json.dumps([[None, "boom"] if output is ERROR else [output, None] for output in outputs]),
            json.dumps({"topic": place // 10}),
        )
        for place, (right, *outputs) in enumerate(zip(expected, *trials, strict=True))
    ]


def estimate(metric, expected, *trials, cluster_by=None):
    record = metric.describe()
    formula, (run,) = labelled_runs(record, [(rows(expected, *trials), record)], cluster_by)
    return ready_estimate(formula, run)


def change(metric, expected, before, after, cluster_by=None):
    record = metric.describe()
    formula, (old, new) = labelled_runs(
        record, [(rows(expected, one), record) for one in (before, after)], cluster_by
    )
    return ready.paired(
        formula, list(zip(old.cases.values(), new.cases.values(), strict=True)), list(new.clusters.values())
    )


@pytest.mark.parametrize("average", ["macro", "micro", "weighted"])
def test_values_are_those_of_scikit_learn(average):
    draw = random.Random(0)
    for size in (3, 10, 200):
        expected = draw.choices("abcd", [8, 4, 2, 1], k=size)
        outputs = [label if draw.random() < 0.6 else draw.choice("abce") for label in expected]
        theirs = precision_recall_fscore_support(expected, outputs, average=average, zero_division=0)[:3]
        assert [estimate(kind(average), expected, outputs).value for kind in KINDS] == pytest.approx(theirs)
    expected, outputs = ([draw.sample("abcd", draw.randint(0, 3)) for _ in range(50)] for _ in "12")
    table = MultiLabelBinarizer().fit(["abcd"]).transform
    theirs = precision_recall_fscore_support(table(expected), table(outputs), average=average)[:3]
    assert [estimate(kind(average), expected, outputs).value for kind in KINDS] == pytest.approx(theirs)


def test_the_figures_of_nq301():
    lines = needs.public_data("nq301/verdicts.jsonl").read_text().splitlines()
    people, gpt4 = ([json.loads(line)[key] for line in lines] for key in ("people", "gpt4"))
    found = [
        estimate(metric, people, gpt4)
        for metric in (*(kind(positive=True) for kind in KINDS), metrics.f1("macro"))
    ]
    assert [round(one.value, 4) for one in found] == [0.8871, 0.8305, 0.8579, 0.8479]
    assert found[0].ci == pytest.approx(intervals.wilson(676 / 762, 762))


@pytest.mark.parametrize(
    ("metric", "expected", "outputs", "value"),
    [
        (metrics.recall(positive="a"), "aabb", ["a", ERROR, "b", "b"], 0.5),
        (metrics.precision(positive="a"), "aabb", ["a", "a", ERROR, ERROR], 0.5),
        (metrics.precision("micro"), "aabb", ["a", "a", "b", ERROR], 0.75),
        (metrics.precision("macro"), "aabb", ["a", "a", "b", ERROR], 0.75),
        (metrics.f1("macro"), "aabb", ["a", "a", "b", ERROR], (1 + 2 / 3) / 2),
        (metrics.f1("macro"), "aabb", ["a", "a", "b", None], (1 + 2 / 3) / 2),
        (metrics.f1("macro"), "ab", [ERROR, ERROR], 0),
        (metrics.f1(), [True, True, False], [True, False, False], 2 / 3),
        (metrics.f1(), ["Yes", "yes", "No"], [True, False, False], 2 / 3),
        (metrics.f1(positive="yes"), ["yes", "yes", "no"], [True, False, False], 2 / 3),
        (metrics.f1(positive=True), ["True", "True", "False"], ["True", "False", "False"], 2 / 3),
        (metrics.f1("macro"), ["1", "2.0"], [1, 2.0], 1),
        (metrics.f1("macro"), ["a", None], ["a", None], 1),
        (metrics.f1("macro"), ["a", "", "nan"], ["a", "b", "b"], 1),
        (metrics.f1("macro", ignore_case=True, strip=True), ["A ", "b"], ["a", "B"], 1),
        (
            metrics.f1("macro", on="label"),
            ["a", {"label": "b"}],
            [{"label": "a", "p": 0.3}, '{"label": "b"}'],
            1,
        ),
        (metrics.recall("micro"), ["['a', 'b']", "a"], [["a"], ["a"]], 2 / 3),
    ],
)
def test_errors_count_as_wrong_and_labels_are_read_by_meaning(metric, expected, outputs, value):
    assert estimate(metric, expected, outputs).value == pytest.approx(value)


@pytest.mark.parametrize(
    ("metric", "expected", "outputs", "message"),
    [
        (metrics.f1(), "a", [{"label": "a"}], "on="),
        (metrics.f1(on="lable"), "a", [{"label": "a"}], "no lable"),
        (metrics.f1(positive="Spam"), ["spam", "ham"], ["spam", "ham"], "The labels are"),
        (metrics.f1("binary"), "ab", "ab", "positive="),
        (metrics.f1(), [["a", "b"]], "a", "one right label"),
        (metrics.f1(), [""], "a", "No case"),
        (metrics.f1(), ["yes", "no"], ["Yes", "No"], "ignore_case=True"),
        (metrics.f1(), [1, 0], [0.9, 0.2], "probabilities"),
    ],
)
def test_what_is_no_label_is_an_error(metric, expected, outputs, message):
    with pytest.raises(EvalsError, match=message):
        estimate(metric, expected, outputs)


@pytest.mark.parametrize(
    "make",
    [
        lambda: metrics.f1("mean"),
        lambda: metrics.f1("macro", positive="a"),
        lambda: as_metrics([metrics.f1]),
        lambda: as_metrics([metrics.f1(), metrics.f1("micro")]),
        lambda: as_metrics(metrics.f1(name="exact_match"), ["exact_match"]),
        lambda: as_metrics(lambda a, b, c: 0),
    ],
)
def test_a_bad_definition_is_refused(make):
    with pytest.raises(EvalsError):
        make()


def test_repeated_trials_and_related_cases_are_no_extra_evidence():
    expected, outputs = "ab" * 50, "ab" * 40 + "ba" * 10
    once, thrice = (estimate(metrics.f1("micro"), expected, *[outputs] * trials) for trials in (1, 3))
    assert [once.ci, thrice.ci] == [pytest.approx(intervals.wilson(0.8, 100))] * 2
    assert estimate(metrics.f1("micro"), expected, outputs, cluster_by="topic").ci[0] < once.ci[0] - 0.2
    assert change(metrics.f1(), expected, outputs, expected).p_value < 0.001
    assert change(metrics.f1(), expected, outputs, expected, cluster_by="topic").p_value == 0.5


def measured(expected, outputs):
    def accuracy(expected, outputs):
        return sum(right == output for right, output in zip(expected, outputs, strict=True)) / len(outputs)

    cases = [
        MeasuredCase([Outcome(str(n), n, right, output, None, {}, {}, 0)], str(n), f"{n}{right}", output)
        for n, (right, output) in enumerate(zip(expected, outputs, strict=True))
    ]
    return measure(OwnMetric(accuracy), cases)


@pytest.mark.parametrize(("fixed", "broken"), [(5, 0), (6, 0), (9, 3), (0, 0)])
def test_on_a_pass_rate_the_paired_tests_are_mcnemar_s(fixed, broken):
    expected = "a" * 20
    before = ("b" * fixed).ljust(20, "a")
    after = ("b" * broken).rjust(20, "a")
    for found in (
        change(metrics.f1("micro"), expected, before, after),
        own.paired(measured(expected, before), measured(expected, after)),
    ):
        assert (found.improved, found.regressed) == (fixed, broken)
        assert (found.delta, found.p_value) == pytest.approx(
            ((fixed - broken) / 20, significance.mcnemar(fixed, broken))
        )
        assert found.ci == pytest.approx(
            intervals.difference_interval({1: fixed, -1: broken, 0: 20 - fixed - broken})
        )
        assert (found.verdict == "identical") == (not fixed)


def test_one_case_of_a_rare_class_is_a_large_change_and_no_evidence():
    found = change(metrics.f1("macro"), "a" * 99 + "b", "a" * 100, "a" * 99 + "b")
    assert (found.delta > 0.5, found.p_value) == (True, 1)


@pytest.mark.parametrize("name", ["binary F1, 30 cases", "macro recall, near 1, 100 cases"])
def test_intervals_cover_the_truth_in_a_simulation(name):
    (scenario,) = (one for one in simulate_metrics.SCENARIOS if one.name == name)
    covered, change_covered, false_alarms, _ = simulate_metrics.simulate(scenario, 100)
    assert min(covered, change_covered) >= 0.92
    assert false_alarms <= 0.07


def test_a_metric_s_part_may_begin_with_an_index(project):
    data = [mcp_evals.Case(label, label) for label in ("a", "b")]
    f1 = mcp_evals.metrics.f1(on="[0].label")
    made = mcp_evals.Eval("e", data=data, task=lambda text: [{"label": text}, None], metrics=[f1])
    assert [figure.value for figure in mcp_evals.run(made).metrics.values()] == [1]
