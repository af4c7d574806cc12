"""A worker calls the user's own metrics on the real objects, and stores what the front needs."""

import enum

import pytest
from sklearn.metrics import cohen_kappa_score

import mcp_evals
from mcp_evals import Case, Eval, scorers
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import load_settings
from mcp_evals.store import runs


class Team(enum.Enum):
    SALES = 1
    SUPPORT = 2


def results(project, run):
    with open_history(load_settings(project.root)) as history:
        return {name: metric["result"] for name, metric in runs.get(history, run.id).state.metrics.items()}


def test_a_function_gets_the_objects_that_the_task_returned_and_none_for_an_error(project):
    def share_right(expected, outputs):
        return sum(right is output for right, output in zip(expected, outputs, strict=True)) / len(outputs)

    def errors(cases):
        return sum(case.error is not None for case in cases)

    def broken(outputs):
        return sum(output.value for output in outputs)

    data = [Case(number, Team.SALES) for number in (1, 1, 2, 3)]
    definition = Eval(
        "e",
        data=data,
        task=lambda n: Team(n),
        scorers=scorers.exact_match(),
        metrics=[share_right, errors, broken],
    )
    found = results(project, mcp_evals.run(definition, trials=2))
    assert (found["share_right"]["value"], found["share_right"]["cases"], found["errors"]["value"]) == (
        0.5,
        4,
        2,
    )
    assert "AttributeError" in found["broken"]["error"]
    assert "its output is None" in found["broken"]["error"]


def test_a_function_of_scikit_learn_serves_as_it_is(project):
    expected, outputs = "aabbc", "abbbc"
    data = [Case(place, label) for place, label in enumerate(expected)]
    run = mcp_evals.run(Eval("e", data=data, task=lambda place: outputs[place], metrics=[cohen_kappa_score]))
    assert results(project, run)["cohen_kappa_score"]["value"] == pytest.approx(
        cohen_kappa_score(list(expected), list(outputs))
    )
