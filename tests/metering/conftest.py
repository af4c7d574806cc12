import pytest

import mcp_evals
from tests.support.applications import KEYS, OFFLINE
from tests.support.scripted import NUMBERED


@pytest.fixture
def providers(scripted, monkeypatch):
    """The scripted server with replies that all differ, and a key for every provider."""
    for name, value in (KEYS | OFFLINE).items():
        monkeypatch.setenv(name, value)
    scripted.say(NUMBERED)
    return scripted


@pytest.fixture
def evaluate(project):
    """Runs a task in this process. Gives the run, and the first trial of each case by its input."""

    def run(task, data=("q",), scorers=(lambda output: True,), timeout=None, **options):
        cases = [mcp_evals.Case(one) for one in data]
        definition = mcp_evals.Eval("e", data=cases, task=task, scorers=list(scorers), timeout=timeout)
        done = mcp_evals.run(definition, **options)
        return done, {case.input: case.trials[0] for case in mcp_evals.results(done.id).cases}

    return run
