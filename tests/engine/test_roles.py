"""`goal` and `diagnostics`: a diagnostic is stored and shown, and decides nothing."""

import pytest

import mcp_evals
from mcp_evals import Case, Eval, metrics, scorers
from mcp_evals.support.errors import UsageError

EVAL = """
from app import answer

def found(input, trial):
    if input == 3:
        raise KeyError("index")
    return input % 2 == 0 and trial == 0

def right(input, output):
    return None if input == 19 else output == "right"

Eval("e", data=Dataset.from_file("cases.jsonl"), task=answer, trials=2, {roles})
"""


@pytest.mark.parametrize(
    "roles",
    [
        "scorers=[right], diagnostics=[found]",
        "scorers=[found, right], diagnostics=['found']",
        "scorers=[found, right], diagnostics=found",
    ],
)
def test_a_diagnostic_is_shown_and_decides_no_case(repo, roles):
    repo.project.write_eval(EVAL.format(roles=f"{roles}, goal='right'"))
    run = repo.run()
    assert list(run["scorers"]) == ["right", "found"]
    assert (run["goal"], run["diagnostics"], run["flaky"]) == ("right", ["found"], 0)
    assert [run["cases"][status] for status in ("passed", "failed", "errored", "skipped")] == [10, 9, 0, 1]
    assert (run["scorers"]["found"]["scored"], run["scorers"]["found"]["errors"]) == (19, 1)
    assert "The diagnostic found had an error on 1 case. First: KeyError" in run["warnings"][0]
    assert not any("found" in group["cause"] for group in run["groups"])


def test_a_rescore_takes_today_s_roles(repo):
    repo.project.write_eval(EVAL.format(roles="scorers=[right, found]"))
    first = repo.run(code=3)
    assert (first["cases"]["passed"], first["diagnostics"]) == (0, [])
    repo.project.write_eval(EVAL.format(roles="scorers=[right], diagnostics=[found]"))
    repo.project.cli("check")
    again = repo.project.run("--rescore", first["id"])
    assert (again["cases"]["passed"], again["diagnostics"]) == (10, ["found"])
    assert "is a diagnostic" in repo.project.text("run", "--fail-under", "found=0.5", code=2)


def test_default_scorers_decide_beside_diagnostics(repo):
    repo.project.write("mcp-evals.toml", 'default_scorers = ["exact_match"]')
    repo.project.write_eval(EVAL.format(roles="diagnostics=[found], goal='exact_match'"))
    assert list(repo.run()["scorers"]) == ["exact_match", "found"]
    repo.project.write_eval(EVAL.format(roles="diagnostics=[found], goal='exact'"))
    assert "goal must be the name" in repo.project.text("run", code=2)


def test_an_error_of_a_diagnostic_hides_no_failed_teardown(project):
    @mcp_evals.fixture
    def db():
        yield
        raise OSError("locked")

    roles = {"scorers": [scorers.exact_match()], "diagnostics": [lambda output: 1 / 0]}
    assert mcp_evals.run(Eval("e", data=[Case(1, 1)], task=abs, fixtures=[db], **roles)).cases.errored == 1


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"goal": "exact_mach"}, "goal must be .* It has exact_match, f1"),
        ({"goal": scorers.exact_match()}, "goal must be the name"),
        ({"goal": "contains", "diagnostics": [scorers.contains()]}, "goal names 'contains', but that is a"),
        ({"fail_under": {"contains": 1}, "diagnostics": [scorers.contains()]}, "fail_under names 'contains'"),
        ({"diagnostics": ["contains"]}, "diagnostics names 'contains'"),
        ({"diagnostics": [scorers.contains(name="exact_match")]}, "Two scorers are named"),
    ],
)
def test_a_wrong_role_is_refused(roles, message):
    given = {"data": [], "scorers": [scorers.exact_match()], "metrics": [metrics.f1()]}
    Eval("e", goal="f1", **given)
    with pytest.raises(UsageError, match=message):
        Eval("e", **given, **roles)
