import inspect

import pytest

import mcp_evals
from mcp_evals import Case, Eval, scorers
from mcp_evals.cli.main import parser_for
from mcp_evals.core.options import OPTIONS, RunOptions
from mcp_evals.server.catalogue import TOOLS
from mcp_evals.support.errors import EvalsError


def test_every_front_offers_each_option_that_is_declared_for_it():
    fronts = {
        "cli": vars(parser_for("run").parse_args([])),
        "transcripts": vars(parser_for("transcripts").parse_args([])),
        "mcp": TOOLS["run"].arguments,
        "python": inspect.signature(mcp_evals.run).parameters,
    }
    for name, option in OPTIONS.items():
        assert {front for front, names in fronts.items() if name in names} == set(option.offered), name


@pytest.mark.parametrize(
    ("name", "forms", "value"),
    [
        ("flags", [["a.b=x"], {"a": {"b": "x"}}, {"a.b": "x"}], {"a.b": "x"}),
        ("fail_under", [0.8, "0.8", ["0.8"]], {"*": 0.8}),
        ("fail_under", [0, ["0"]], {"*": 0}),
        ("fail_under", [{"s": 0.5}, ["s=0.5"]], {"s": 0.5}),
        ("prompts", [{"greet": 2}, ["greet=2"]], ["greet=2"]),
        ("sweep", [{"a.b": [1, 2]}], ["a.b=[1, 2]"]),
        ("tags", ["one", ("one",)], ["one"]),
        ("metadata", [{"by": "me"}, ["by=me"]], {"by": "me"}),
        ("max_cost", [0], 0),
        ("baseline", ["", None], None),
    ],
)
def test_an_option_reads_alike_in_every_front_s_form(name, forms, value):
    assert [getattr(RunOptions.read({name: form}), name) for form in forms] == [value] * len(forms)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"limit": 0}, "whole number from 1"),
        ({"max_cost": -1}, "dollars"),
        ({"tags": ["latest"]}, "cannot be a tag"),
        ({"metadata": ["by"]}, "key=value"),
        ({"fail_under": ["80"]}, "from 0 to 1"),
        ({"resume": "a", "failed": "b"}, "cannot go together"),
        ({"resume": "a", "limit": 1}, "keeps its own limit"),
        ({"rescore": "a", "trials": 2}, "trials that were stored"),
        ({"replay_only": True, "no_cache": True}, "needs the cache"),
    ],
)
def test_a_bad_option_names_its_remedy(given, message):
    with pytest.raises(EvalsError, match=message):
        RunOptions.read(given)


@pytest.mark.parametrize(
    ("redo", "inherited"),
    [("resume", {"limit", "timeout", "cluster_by"}), ("failed", {"timeout"}), ("rescore", {"cluster_by"})],
)
def test_a_run_inherits_only_what_its_kind_should(redo, inherited):
    earlier = RunOptions(limit=1, timeout=2, cluster_by="k", max_cost=0, trials=3, flags={"a": 1, "b": 1})
    options = RunOptions(trials=4, flags={"b": 2}).inheriting(earlier, redo)
    assert set(vars(options)) == {"trials", "flags", *inherited}
    assert (options.trials, options.flags) == (4, {"a": 1, "b": 2})


def test_a_budget_of_nothing_is_stored_and_a_command_s_own_options_are_not():
    assert RunOptions(max_cost=0, force=True, baseline="a").stored().to_json() == {"max_cost": 0}


def test_python_has_the_regression_gate_and_clusters(project):
    def definition(task):
        data = [Case(n, n, {"user": n // 2}) for n in range(20)]
        return Eval("e", data=data, task=task, scorers=[scorers.exact_match()])

    first = mcp_evals.run(definition(lambda n: n), cluster_by="user")
    worse = mcp_evals.run(definition(lambda n: -1), baseline=first, fail_on_regression=True)
    assert first.scorers["exact_match"].clusters == 10
    assert [gate.outcome for gate in worse.gates] == ["missed"]


def test_python_sweeps_in_workers_and_gives_the_best_run(project):
    done = project.python("""
        import os, pydantic, mcp_evals
        class Knobs(pydantic.BaseModel):
            step: int = 0
        knobs = mcp_evals.flags("knobs", Knobs)
        cases = [mcp_evals.Case(n, n + 1) for n in range(4)]
        add = mcp_evals.Eval("add", data=cases, task=lambda n: n + knobs.step, scorers=[mcp_evals.scorers.exact_match()])
        if __name__ == "__main__":
            for workers in (None, 2):
                print(mcp_evals.run(add, sweep={"knobs.step": [0, 1, 2]}, workers=workers).flags)
    """)
    assert done.stdout == "{'knobs.step': 1}\n" * 2
