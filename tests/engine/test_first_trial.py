"""Extra trials go on from the numbers that a case has had."""

import mcp_evals
from mcp_evals import Case, Eval, fixture, llm
from mcp_evals.core.options import RunOptions


def test_user_code_and_the_cache_see_the_later_numbers(project, scripted, monkeypatch):
    @fixture
    def seed(trial):
        return trial

    def task(text, trial, seed):
        llm.complete(text, **scripted.endpoint())
        return [trial, seed]

    def same(output, trial):
        return output == [trial, trial]

    definition = Eval("e", data=[Case("hi", id="a")], task=task, fixtures=[seed], scorers=[same], trials=2)
    mcp_evals.run(definition)
    # No front offers it.
    monkeypatch.setattr(RunOptions, "first_trial", 1)
    (case,) = mcp_evals.results(mcp_evals.run(definition), case="a").cases
    assert (case.status, [trial.output for trial in case.trials]) == ("passed", [[1, 1], [2, 2]])
    assert len(scripted.requests) == 3
