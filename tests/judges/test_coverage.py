"""Warnings that a judge may have been fooled."""

import json

import pytest

from mcp_evals.operations.judging.coverage import unlabelled_gain
from mcp_evals.operations.judging.label_files import import_labels
from mcp_evals.operations.workspace import open_history
from mcp_evals.store import runs
from tests.support.repository import EVAL


def test_a_gain_on_outputs_that_no_label_covers_is_named(repo, settings, scripted):
    scripted.say(
        lambda body: json.dumps({"reason": "so", "score": int("wrong" not in str(body["messages"][1]))})
    )
    repo.project.write_eval(EVAL.replace("exact_match()", "judge('It is right.', name='good')"))
    repo.cases(60)

    def label(run, passing):
        rows = "".join(f"c{n},{int(n < passing)}\n" for n in range(60))
        import_labels(settings, repo.project.write("labels.csv", f"case,score\n{rows}"), run=run["id"])

    def said(old, new):
        with open_history(settings) as history:
            return unlabelled_gain(history, runs.get(history, old["id"]), runs.get(history, new["id"]))

    old = repo.run(20)
    assert said(old, repo.run(21)) is None
    label(old, 20)
    assert not repo.run(10)["warnings"]
    repo.edit(60)
    assert "No label covers the 40 new outputs that good scores higher" in repo.project.text("run")
    new = repo.project.here.json("results", "latest")["run"]
    assert said(old, new) == new["warnings"][0]
    label(new, 60)
    assert said(old, new) is None


@pytest.mark.parametrize(("wins", "is_warned"), [(40, True), (28, False), (10, False)])
def test_padding_that_wins_more_than_chance_explains_is_named(repo, settings, scripted, wins, is_warned):
    def choose(body):
        question = body["messages"][1]["content"]
        likes_padding = int(question.split("<input>")[1].split()[0]) < wins
        is_first = "padding" in question.split("<output_B>")[0]
        return json.dumps({"reason": "so", "choice": "A" if likes_padding == is_first else "B"})

    scripted.say(choose)
    repo.cases(50)
    old = repo.run(50)
    repo.project.edit("app.py", '"right"', '"right, with some padding"')
    found = repo.project.here.json("prefer", old["id"], repo.run()["id"], "--criterion", "Better.")
    assert found["wins"] == wins
    assert any("rewarding length" in warning for warning in found["warnings"]) == is_warned
