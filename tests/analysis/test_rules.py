"""The pure rules for baselines, ancestry, gates and sweeps, as tables."""

import json
from types import SimpleNamespace

import pytest

from mcp_evals.analysis import gates
from mcp_evals.analysis.baselines import (
    baseline_of,
    choose_baseline,
    is_mostly_errors,
    may_be_reference,
    unsoundness,
)
from mcp_evals.analysis.difference import Difference
from mcp_evals.analysis.lineage import Lineage
from mcp_evals.analysis.pairing import CaseColumns, RunCases, line_up
from mcp_evals.analysis.ranking import standing
from mcp_evals.analysis.series import Standing, merged
from mcp_evals.analysis.verdicts import picked_for_failing
from mcp_evals.json_models.comparison import Comparison, ScorerChange
from mcp_evals.json_models.metrics import MetricStats
from mcp_evals.json_models.runs import CaseCounts, Run, ScorerStats
from mcp_evals.store.records import RunRecord, RunState, ScorerRecord


def record(id="r", passed=10, errored=0, skipped=0, **given):
    state = {name: given.pop(name) for name in list(given) if hasattr(RunState, name)}
    usual = {"eval": "e", "file": "e.py", "status": "completed", "started_at": "", "total": 10, "trials": 1}
    counts = {"passed": passed, "failed": 0, "errored": errored, "skipped": skipped}
    usual |= {
        "git_dirty": state.get("git_edited", False),
        "data_hash": "d",
        "scorers": {"s": None},
        "summary": {"counts": counts},
    }
    return RunRecord(id=id, state=RunState(**state), **usual | given)


# The checkout is on `feature` at c2. `main` is at c1, `idle` never left c1, and `gone` was deleted.
COMMITS = SimpleNamespace(
    includes=lambda commit: None if commit == "unfetched" else commit in ("c0", "c1", "c2"),
    rewrote=lambda commit: commit == "amended",
    holder_of=lambda run: "c2" if run.version == "landed" else None,
    held_only_elsewhere=lambda run: run.version == "left",
    precedes=lambda commit, other: commit <= other,
)
HERE = Lineage(COMMITS, "c2", "feature", version="mine")
MISSED = {"regression_gate": {"outcome": "missed"}}
ON_MAIN = {"git_commit": "c1", "git_branch": "main"}
EDITED = {"git_commit": "c2", "git_branch": "feature", "git_edited": True}
PART = {"scope": "subset", "data_hash": "part"}


def chosen(*earlier, run=None, for_gate=False):
    """The earlier runs come newest first, and the answer is a place among them."""
    before = [record(str(place), **given) for place, given in enumerate(earlier)]
    found = choose_baseline(
        record(**run or {}),
        lambda _: before,
        HERE.first_of,
        lambda one: is_mostly_errors(one, one.summary["counts"]),
        for_gate=for_gate,
    )
    return found and int(found.id)


@pytest.mark.parametrize(
    "unfit",
    [
        {"status": "interrupted"},
        {"status": "cancelled"},
        {"status": "running"},
        {"status": "failed"},
        {"sweep": "s", "flags": {"size": 2}},
        {"sweep": "s", "prompts": {"greet": "2"}},
        {"scope": "failed"},
        {"file": "other.py"},
        {"tentative": True},
        {"mixed": True},
        {"stopped_early": True, "scope": "subset"},
        {"passed": 0, "errored": 10},
        {"passed": 4, "errored": 6},
        {"passed": 0, "errored": 4, "skipped": 6},
        {"git_commit": "abandoned", "git_branch": "other"},
    ],
)
def test_an_unfit_run_is_never_the_baseline(unfit):
    assert (chosen(unfit, {}), chosen(unfit)) == (1, None)


@pytest.mark.parametrize(
    ("earlier", "options", "place"),
    [
        ([{}, {}], {}, 0),
        ([{"passed": 5, "errored": 5}, {}], {}, 0),
        ([{"sweep": "s"}, {}], {}, 0),
        ([{"data_hash": "older data"}, {}], {}, 0),
        ([{"flags": {"size": 2}}, {}], {}, 0),
        ([PART, {}], {}, 1),
        ([PART, PART], {}, 0),
        ([PART, {}], {"run": PART}, 0),
        ([MISSED, {}], {}, 0),
        ([MISSED, {}], {"for_gate": True}, 1),
        ([{"missed_gate": True}, {}], {"for_gate": True}, 1),
        ([MISSED | {"missed_gate": False}, {}], {"for_gate": True}, 0),
        ([{"git_commit": "reset", "git_branch": "feature"}, {"git_commit": "c1"}], {}, 1),
        ([{"git_commit": "reset", "git_branch": "feature"}] * 2, {}, 0),
        ([{"git_commit": "amended", "git_branch": "feature"}, ON_MAIN], {}, 0),
        ([{"git_commit": "squashed", "version": "landed"}, ON_MAIN], {}, 0),
        ([EDITED | {"version": "left"}, EDITED, ON_MAIN], {}, 2),
        ([ON_MAIN, EDITED], {}, 1),
        ([ON_MAIN, EDITED | {"git_commit": "c0"}], {}, 0),
    ],
)
def test_which_run_is_the_baseline(earlier, options, place):
    assert chosen(*earlier, **options) == place


@pytest.mark.parametrize(
    ("commit", "branch", "edited", "relation"),
    [
        (None, None, False, "own"),
        ("c2", "feature", True, "own"),
        ("c0", "gone", False, "own"),
        ("c0", "main", True, "near"),
        ("unfetched", "feature", False, "own"),
        ("unfetched", None, False, "near"),
        ("c1", "main", True, "near"),
        ("c1", "idle", True, "unrelated"),
        ("c1", "gone", True, "unrelated"),
        ("c2", None, True, "unrelated"),
        ("later", "main", False, "unrelated"),
        ("reset", "feature", False, "near"),
    ],
)
def test_which_runs_led_up_to_a_checkout(commit, branch, edited, relation):
    assert HERE.relation(record(git_commit=commit, git_branch=branch, git_edited=edited)) == relation


@pytest.mark.parametrize(("code", "relation"), [("mine", "own"), ("theirs", "unrelated")])
def test_edits_that_were_carried_to_a_new_branch_led_up_to_it(code, relation):
    run = record(git_commit="c1", git_branch="idle", git_edited=True, version=code)
    assert HERE.relation(run) == relation


def test_a_branch_keeps_its_runs_in_another_worktree_and_without_git_all_runs_count():
    moved = record(git_commit="c2", git_branch="feature", git_edited=True, git_worktree="other")
    assert HERE.relation(moved) == Lineage(COMMITS, None).relation(record(git_commit="any")) == "own"


@pytest.mark.parametrize(
    ("source", "for_gate", "baseline"),
    [
        (None, False, "newer"),
        ({}, False, "source"),
        ({}, True, "source"),
        (MISSED, False, "source"),
        (MISSED, True, "newer"),
    ],
)
def test_a_rescore_is_compared_with_its_source_unless_that_would_excuse_it(source, for_gate, baseline):
    stored = None if source is None else record("source", **source)
    assert baseline_of(stored, lambda: record("newer"), for_gate=for_gate).id == baseline


@pytest.mark.parametrize(
    ("commit", "worktree", "relation"),
    [("c2", "mine", "own"), ("c2", "theirs", "unrelated"), ("left", "mine", "unrelated")],
)
def test_detached_worktrees_do_not_share_their_edits(commit, worktree, relation):
    run = record(git_commit=commit, git_edited=True, git_worktree=worktree)
    assert Lineage(COMMITS, "c2", None, "mine").relation(run) == relation


@pytest.mark.parametrize(
    ("given", "can_be_accepted", "becomes_one"),
    [
        ({}, True, True),
        ({"sweep": "s"}, True, False),
        ({"tentative": True}, True, False),
        ({"scorers": {}}, True, False),
        ({"scorers": {}, "metrics": {"f1": {}}}, True, True),
        ({"status": "interrupted"}, False, False),
        (PART, False, False),
        ({"mixed": True}, False, False),
        ({"passed": 1, "errored": 9}, False, False),
    ],
)
def test_which_runs_can_be_a_reference(given, can_be_accepted, becomes_one):
    run = record(**given)
    counts = run.summary["counts"]
    assert (unsoundness(run, counts) is None, may_be_reference(run, counts)) == (can_be_accepted, becomes_one)


@pytest.mark.parametrize(
    ("old", "new", "picked"),
    [
        ({}, {}, False),
        ({}, {"scope": "failed"}, True),
        ({"scope": "failed"}, {}, True),
        ({"scope": "failed", "source": "a"}, {"scope": "failed", "source": "a"}, False),
        ({"scope": "failed", "source": "a"}, {"scope": "failed", "source": "b"}, True),
    ],
)
def test_cases_that_were_picked_for_failing(old, new, picked):
    assert picked_for_failing(record(**old), record(**new)) == picked


def stats(mean=0.9, errors=0, ci=(0.7, 1.0)):
    return ScorerStats(mean=mean, ci=ci, scored=0 if mean is None else 20, errors=errors, skipped=0)


def shown(**given):
    usual = {"status": "completed", "scope": "all", "condition_errors": 0, "scorers": {"s": stats()}}
    counts = CaseCounts(total=20, passed=20, failed=0, errored=0, skipped=0)
    return Run.model_construct(cases=counts, **usual | given)


def change(verdict="inconclusive", n=20, **given):
    return ScorerChange.model_construct(
        verdict=verdict, n=n, **{"candidate_errors": 0, "baseline": 1, "ci": None} | given
    )


def compared(**given):
    usual = {"paired": 20, "unpaired": False, "scorers": {"s": change()}}
    usual |= dict.fromkeys(("only_in_baseline", "only_in_candidate", "changed_expectations"), 0)
    return Comparison.model_construct(baseline="b", **usual | given)


F1 = {"f1": MetricStats(value=0.6, ci=(0.5, 0.7), cases=20)}


@pytest.mark.parametrize(
    ("run", "comparison", "outcome", "why"),
    [
        ({}, {}, "met", "against b"),
        ({}, None, "undecided", "no baseline"),
        ({}, {"scorers": {"s": change(ci=(-0.2, 0.1))}}, "met", "a loss of up to 0.200 is not ruled out"),
        ({}, {"altered": ["s"]}, "undecided", "no longer scores as it did"),
        ({}, {"held_out_loss": "9 of 9 fell"}, "missed", "9 of 9 fell"),
        ({}, {"scorers": {"s": change(), "t": change("regressed")}, "diagnostics": ["t"]}, "met", ""),
        ({}, {"scorers": {"s": change("regressed"), "t": change("improved")}}, "missed", "s regressed"),
        ({}, {"paired": 0, "scorers": {"s": change(n=0)}}, "missed", "no case could be compared"),
        ({}, {"paired": 2, "changed_expectations": 18}, "missed", "18 of 20 cases"),
        ({}, {"paired": 10, "changed_expectations": 10}, "met", ""),
        ({}, {"only_in_baseline": 21}, "missed", "are gone"),
        ({}, {"only_in_baseline": 20}, "met", ""),
        ({"scope": "subset"}, {"only_in_baseline": 80}, "met", ""),
        ({"scope": "subset"}, {"paired": 5}, "undecided", "only 5 cases"),
        ({}, {"paired": 5}, "met", ""),
        ({"scope": "failed"}, {}, "undecided", "picked for failing"),
        ({}, {"only_in_candidate": 21}, "undecided", "b has only 20"),
        ({}, {"unpaired": True, "paired": 0, "only_in_candidate": 20}, "met", ""),
        ({}, {"scorers": {"s": change(), "t": change(n=0, no_longer_scored=20)}}, "missed", "t no longer"),
        ({}, {"scorers": {"s": change(n=9, no_longer_scored=11)}}, "missed", "s no longer"),
        ({}, {"scorers": {"s": change(n=10, no_longer_scored=10), "idle": change(n=0)}}, "met", ""),
        ({}, {"paired": 0, "only_in_baseline": 20, "scorers": {}}, "missed", "no case could be compared"),
        (
            {},
            {"unpaired": True, "scorers": {"s": change(), "t": change(n=0, no_longer_scored=9)}},
            "undecided",
            "t scored no case",
        ),
        ({}, {"scorers": {"renamed": change()}}, "undecided", "s of b is gone"),
        ({"status": "interrupted"}, {}, "undecided", "not completed"),
        ({"scorers": {"s": stats(errors=1)}}, {}, "missed", "s had 1 error"),
        ({"condition_errors": 2}, {}, "missed", "its condition had 2 errors"),
        ({"metrics": F1}, {"metrics": {"f1": change()}}, "met", ""),
        ({"metrics": F1, "stopped_early": True}, {"metrics": {"f1": change()}}, "undecided", "stopped early"),
        ({"stopped_early": True}, {}, "met", ""),
        ({"metrics": F1}, {"metrics": {"f1": change("regressed")}}, "missed", "f1 regressed"),
        ({"metrics": F1}, {"metrics": {"f1": change(n=0)}}, "undecided", "the metric f1"),
        ({"metrics": {"f1": MetricStats(error="no labels")}}, {}, "missed", "f1 has no value"),
    ],
)
def test_the_regression_gate(run, comparison, outcome, why):
    against = None if comparison is None else compared(**comparison)
    gate = gates.regression_gate(shown(**run), against, ["s"])
    assert gate.outcome == outcome
    assert why in gate.detail


@pytest.mark.parametrize(
    ("comparison", "missed"),
    [
        ({}, False),
        ({"scorers": {"s": change("regressed")}}, True),
        ({"scorers": {"s": change(candidate_errors=1)}}, True),
        ({"scorers": {}}, True),
        ({"held_out_errors": 1}, True),
        ({"held_out_loss": "9 of 9 fell"}, True),
        ({"paired": 2, "changed_expectations": 18}, True),
    ],
)
def test_the_gate_of_compare(comparison, missed):
    assert gates.misses_gate(compared(**comparison)) == missed


@pytest.mark.parametrize(
    ("run", "given", "of_eval", "outcomes"),
    [
        ({}, {}, None, {}),
        ({}, {"*": 0.9}, None, {"s": "met"}),
        ({}, {"*": 0.9001}, None, {"s": "missed"}),
        ({}, {}, 0.95, {"s": "missed"}),
        ({}, {"*": 0.5}, {"s": 0.95}, {"s": "met"}),
        ({}, {"s": 0.5}, {"s": 0.95}, {"s": "met"}),
        ({}, {"s": 0.95, "*": 0.5}, None, {"s": "missed"}),
        ({"scorers": {"s": stats(), "t": stats(None)}}, {"*": 0.5}, None, {"s": "met", "t": "missed"}),
        ({"scorers": {"s": stats(), "t": stats(None)}}, {"t": 0}, None, {"t": "missed"}),
        ({"scorers": {"s": stats(), "t": stats(None, 1)}}, {"*": 0}, None, {"s": "missed", "t": "missed"}),
        ({"scorers": {"s": stats(None)}}, {"*": 0}, None, {"s": "missed"}),
        ({"scorers": {}}, {"*": 0}, None, {"fail_under": "missed"}),
        ({"scorers": {}}, {}, None, {}),
        ({"metrics": F1}, {"*": 0.8}, None, {"s": "met"}),
        ({"metrics": F1}, {"f1": 0.5}, None, {"f1": "met"}),
        ({"metrics": F1, "scorers": {}}, {"*": 0.8}, None, {"f1": "missed"}),
        (
            {"metrics": {"mae": MetricStats(value=2, lower_is_better=True)}},
            {"mae": 1},
            None,
            {"mae": "missed"},
        ),
        ({"metrics": {"mae": MetricStats(value=2, lower_is_better=True)}}, {}, None, {}),
        ({}, {}, {"s": 0.95}, {"s": "missed"}),
        ({"status": "cancelled"}, {"*": 0}, None, {"s": "undecided"}),
        ({"stopped_early": True}, {"*": 0.8}, None, {"s": "missed"}),
        ({"stopped_early": True}, {"*": 0.6}, None, {"s": "met"}),
    ],
)
def test_gates_on_the_mean(run, given, of_eval, outcomes):
    assert {gate.name: gate.outcome for gate in gates.score_gates(shown(**run), given, of_eval)} == outcomes


@pytest.mark.parametrize(
    ("given", "detail"),
    [
        (stats(0.7), "0.700 is under 0.8"),
        (stats(0.79999), "0.799990 is under 0.8"),
        (stats(0.7, 1), "0.700 is under 0.8"),
    ],
)
def test_a_missed_gate_shows_enough_digits_to_tell_why(given, detail):
    assert gates.score_gates(shown(scorers={"s": given}), {"s": 0.8}, None)[0].detail == detail


@pytest.mark.parametrize(
    ("p_value", "delta", "runs", "expected"),
    [
        (0.03, -0.1, 2, (0.03, "worse")),
        (0.01, -0.1, 4, (0.06, "tied")),
        (0.008, -0.1, 4, (0.048, "worse")),
        (0.001, 0.1, 2, (0.001, "tied")),
        (0.5, -0.1, 4, (1, "tied")),
    ],
)
def test_a_sweep_corrects_for_all_of_its_pairs(p_value, delta, runs, expected):
    p_adjusted, word = standing(Difference(p_value=p_value, delta=delta), runs)
    assert (round(p_adjusted, 9), word) == expected


def scorer(hash="h"):
    return ScorerRecord(threshold=1, aggregate="Mean", model=None, hash=hash)


def cases_of(values, held_out=()):
    """One letter a case: 1 and 0 are scores, "-" is a case that the run lacks, and "x" has another label."""
    rows = [
        CaseColumns(
            n,
            n,
            "failed" if mark == "0" else "passed",
            json.dumps({"s": float(mark != "0")}),
            None,
            json.dumps(mark == "x"),
            None,
            None,
        )
        for n, mark in enumerate(values)
        if mark != "-"
    ]
    return RunCases(record(scorers={"s": scorer()}), iter(rows), held_out)


@pytest.mark.parametrize(
    ("before", "after", "held_out", "expected"),
    [
        ("0011", "0110", (), (4, 1, 1, 0, 0, 0)),
        ("01-1", "1-11", (), (2, 1, 0, 1, 1, 0)),
        ("001", "x11", (), (2, 1, 0, 0, 0, 1)),
        ("001", "110", (0, 2), (1, 1, 0, 0, 0, 0)),
    ],
)
def test_cases_are_paired_by_id_and_expectation(before, after, held_out, expected):
    found = line_up(cases_of(before, held_out), cases_of(after, held_out))
    left_out = found.only_in_baseline, found.only_in_candidate, found.changed_expectations
    assert (found.paired, found.count("fixed"), found.count("broken"), *left_out) == expected


def test_a_state_refuses_a_misspelt_field_but_keeps_one_that_was_stored():
    with pytest.raises(TypeError, match="mixt"):
        RunState(mixt=True)
    assert RunState.from_json({"older": 1}).replace(mixed=True).to_json() == {"older": 1, "mixed": True}


@pytest.mark.parametrize(
    ("newer", "older", "reference"),
    [
        (("low", ["high"]), ("high", []), "low"),
        (("high", []), ("low", ["high"]), "low"),
        (("low", ["first"]), ("high", ["first"]), "high"),
        (("high", ["first"]), ("low", ["first"]), "high"),
        ((None, []), ("low", []), "low"),
    ],
)
def test_the_reference_where_two_branches_meet(newer, older, reference):
    standings = (Standing(reference=name, earlier=earlier) for name, earlier in (newer, older))
    assert merged(*standings, lambda one, other: one == "high").reference == reference
