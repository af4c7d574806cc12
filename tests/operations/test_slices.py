"""`results` by a scorer or a fact, and what it says of a case's trials."""

import pytest

from mcp_evals.operations.history.overview import surroundings
from mcp_evals.project.settings import load_settings

EVAL = """
from app import answer

def task(number):
    fact("even", number % 2 == 0)
    fact("team", "of the fact")
    return answer(number)

def found(input):
    return 1 / 0 if input == 0 else None if input == 1 else Score(0.5, passed=input < 10)

def measure(input):
    return {"size": input * 10, "third": input % 3}

data = [Case(n, "right", {"team": "of the case"}) for n in range(20)]
Eval("e", data=data, task=task, scorers=[scorers.exact_match()], diagnostics=[found], enrich=[measure])
"""


def test_cases_are_sliced_by_a_scorer_or_a_fact(repo):
    repo.project.write_eval(EVAL)
    run = repo.run()

    def by(key):
        slices = repo.project.here.json("results", run["id"], "--by", key)["slices"]
        return {one["value"]: (one["cases"], one["scorers"]["exact_match"]["mean"]) for one in slices}

    assert by("found") == {"passed": (8, 1), "failed": (10, 0), "error": (1, 1), "not scored": (1, 1)}
    assert by("exact_match") == {"passed": (10, 1), "failed": (10, 0)}
    assert by("even") == {"true": (10, 0.5), "false": (10, 0.5)}
    assert set(by("third")) == {"0", "1", "2"}
    ranges = {"0 to 40": (5, 1), "50 to 90": (5, 1), "100 to 140": (5, 0), "150 to 190": (5, 0)}
    assert by("size") == by("measure.size") == ranges
    assert list(by("team")) == ["of the case"]
    assert "Did you mean" in repo.project.here.text("results", run["id"], "--by", "fond", code=2)
    keys = surroundings(load_settings(repo.root), run["id"]).keys
    assert keys == ["team", "found", "exact_match", "even", "measure.size", "measure.third"]


@pytest.fixture
def fourth_trial_fails(repo):
    def run(threshold):
        repo.project.write_eval(f"""
            from app import answer
            Eval("e", data=Dataset.from_file("cases.jsonl"), trials=5, diagnostics=[lambda output: 0],
                 task=lambda number, trial: answer(99 if trial == 3 else number),
                 scorers=[scorers.exact_match(threshold={threshold})])
        """)
        return repo.project.text("run").splitlines()[0]

    return run


def test_the_first_line_shows_the_failed_trials_of_cases_that_passed(fourth_trial_fails):
    assert "10 passed (but 10 of their 50 trials failed), 10 failed" in fourth_trial_fails(0.5)


def test_a_failed_trial_comes_first_and_those_alike_are_said_once(repo, fourth_trial_fails):
    assert "0 passed, 20 failed" in fourth_trial_fails(1)
    text = repo.project.here.text("results", "latest", "--case", "c1")
    first, rest = (line for line in text.splitlines() if line.startswith("--"))
    assert first.startswith("-- trial 3") and first.endswith("FAILED")
    assert (rest, text.count('output: "right"')) == ("-- trials 0, 1, 2, 4 · alike", 1)
