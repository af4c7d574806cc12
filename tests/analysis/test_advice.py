"""The pure rules for advice, credit, margins and extra trials, as tables."""

import json

import pytest

from mcp_evals.analysis import settling
from mcp_evals.analysis.advice import advise
from mcp_evals.analysis.credit import altered_scorers, why_renew
from mcp_evals.analysis.margin import within_margin
from mcp_evals.analysis.pairing import CaseColumns, RunCases, line_up
from mcp_evals.analysis.series import Standing, judge_try
from mcp_evals.analysis.settling import Attempt, Disputed
from mcp_evals.analysis.slices import slice_changes
from mcp_evals.analysis.verdicts import Findings, judge, paired_differences
from tests.analysis.test_rules import record, scorer


def cases_of(name, marks, **given):
    """A letter for each scorer and case. 1 and 0 are scores, and "?" is none.

    "-" is a case that the run lacks, "x" passes under another label, and "!" was lost to an outage.
    """
    run = record(name, scorers={one: scorer() for one in marks}, **given)
    rows = []
    for place, letters in enumerate(zip(*marks.values(), strict=True)):
        scores = {
            one: float(letter in "1x") for one, letter in zip(marks, letters, strict=True) if letter != "?"
        }
        status = "passed" if all(scores.get(one) for one in run.deciding) else "failed"
        outage = json.dumps({"outage": True}) if "!" in letters else None
        if "-" not in letters:
            rows.append(
                CaseColumns(
                    place, place, status, json.dumps(scores), outage, json.dumps("x" in letters), None, None
                )
            )
    return RunCases(run, iter(rows))


def findings(before, after, altered=(), held_out=None, **given):
    before, after = ({"s": one} if isinstance(one, str) else one for one in (before, after))
    old, new = (
        cases_of("old", before, diagnostics=given.get("diagnostics", ())),
        cases_of("new", after, **given),
    )
    pairing = line_up(old, new)
    changes = paired_differences(old.record, new.record, pairing, [name for name in after if name in before])
    return Findings(
        old.record, new.record, pairing, changes, altered, findings(*held_out).changes if held_out else {}
    )


LOW, HIGH = "0" * 14 + "1" * 6, "1" * 20
GUARD_FALLS = {"s": LOW, "t": "?" * 14 + "1" * 6}, {"s": HIGH, "t": "?" * 14 + "0" * 6}


@pytest.mark.parametrize(
    ("before", "after", "given", "action", "why"),
    [
        ("0011", "0111", {}, "keep", None),
        ("0011", "0001", {}, "revert", None),
        ("0011", "0110", {}, "either", None),
        (*GUARD_FALLS, {}, "weigh", "t fell from 1.000 to 0.000"),
        (*GUARD_FALLS, {"goal": "s"}, "weigh", "t fell from 1.000 to 0.000"),
        (*GUARD_FALLS, {"diagnostics": ["t"]}, "keep", None),
        ({"s": "0011", "t": "0011"}, {"s": "0011", "t": "1111"}, {"diagnostics": ["t"]}, "either", None),
        ({"s": "0011", "t": "0011"}, {"s": "0011", "t": "1111"}, {"goal": "s"}, "either", None),
        ({"s": "0011", "t": "0011"}, {"s": "0011", "t": "0001"}, {"goal": "s"}, "revert", "t fell"),
        (
            {"s": LOW, "t": "0011" + "1" * 16},
            {"s": HIGH, "t": "10000" + "1" * 15},
            {"goal": "s"},
            "keep",
            None,
        ),
        ({"s": LOW, "t": HIGH}, {"s": HIGH, "t": "0" + "1" * 19}, {"goal": "s"}, "weigh", "t fell"),
        ("00001111", "11111???", {}, "keep", None),
        ("00111111", "11111???", {}, "weigh", "count as failures"),
        ("00111111", "11111xxx", {}, "weigh", "count as failures"),
        ("00111111", "11111---", {}, "weigh", "count as failures"),
        ("0011", "001?", {}, "weigh", "now have none"),
        ("!!11", "1111", {}, "either", None),
        ("1111", "!!11", {}, "weigh", "a failing service"),
        ("1111", "!001", {}, "revert", None),
        (LOW, HIGH, {"altered": ["s"]}, "weigh", "new or changed"),
        (LOW, HIGH, {"trials": 4, "by_trials": ["s"]}, "weigh", "new or changed"),
        (LOW, HIGH, {"trials": 4}, "keep", None),
        (LOW, HIGH, {"scope": "subset"}, "weigh", "only some of the cases"),
        (LOW, LOW, {"held_out": ("1" * 9, "0" * 9)}, "revert", "9 of 9 fell"),
        (LOW, HIGH, {"held_out": ("0" * 40, "0" * 40)}, "weigh", "held-out cases did not gain"),
    ],
)
def test_the_advice(before, after, given, action, why):
    found = findings(before, after, **given)
    guess = advise(found)
    assert guess.action == action
    assert why in guess.why if why else guess.why is None


@pytest.mark.parametrize(
    ("before", "after", "given"),
    [
        (*GUARD_FALLS, {}),
        ("0" * 8 + "1" * 20, "1" * 16 + "?" * 12, {}),
        (LOW, HIGH, {"altered": ["s"]}),
        (LOW, HIGH, {"trials": 4, "by_trials": ["s"]}),
    ],
)
def test_a_gain_with_an_obstacle_is_not_credited(before, after, given):
    assert judge_try(Standing(reference="old"), findings(before, after, **given)).standing.reference == "old"


@pytest.mark.parametrize(
    ("after", "share", "sure"),
    [("0" * 11 + "1" * 9, 1, False), ("0" * 8 + "1" * 12, 1, True), ("0" * 8 + "1" * 12, 0.1, False)],
)
def test_advice_is_sure_only_allowing_for_the_tries(after, share, sure):
    assert advise(findings(LOW, after), share).sure == sure


def test_many_tries_for_a_gain_leave_the_test_for_a_loss_whole():
    assert judge(findings(HIGH, "0" * 7 + "1" * 13), 0.001).verdict == "regressed"


def test_a_slice_that_collapses_is_named_and_stops_the_credit():
    found = findings("1" * 6 + "0" * 30, "0" * 6 + "1" * 30)
    found.slices = slice_changes(
        "language", {n: ["de" if n < 6 else "en"] for n in range(36)}, found.pairing.series
    )
    assert advise(found)[:2] == ("weigh", 'where language is "de", s fell from 1.000 to 0.000 on 6 cases')
    assert judge_try(Standing(reference="old"), found).standing.reference == "old"


@pytest.mark.parametrize(
    ("after", "held_out", "reference"),
    [(HIGH, None, "new"), ("0" * 11 + "1" * 9, None, "old"), (HIGH, "0" * 9, "old"), (HIGH, "1" * 9, "new")],
)
def test_which_runs_are_credited(after, held_out, reference):
    found = findings(LOW, after, held_out=held_out and ("0" * 9, held_out))
    tried = judge_try(Standing(reference="old"), found, cases_held_out=len(held_out or ""))
    assert tried.standing.reference == reference


@pytest.mark.parametrize(
    ("before", "after", "why"),
    [
        ("11111-----", "1111111111", None),
        ("1111------", "1111111111", "only 4 of its 10 cases are as they were"),
        ("1111111111", "1111xxxxxx", "only 4 of its 10 cases are as they were"),
        ({"a": "1"}, {"a": "1", "b": "1"}, None),
        ({"a": "1"}, {"a": "1", "b": "1", "c": "1"}, "its scorers are new or changed (b, c)"),
    ],
)
def test_when_the_reference_starts_anew(before, after, why):
    assert why_renew(findings(before, after)) == why


@pytest.mark.parametrize(
    ("agreed", "disagreed", "altered"),
    [
        ((), (), ["edited"]),
        (["edited"], (), []),
        (["edited"], ["edited", "same", "traced"], ["same", "edited"]),
    ],
)
def test_which_scorers_measure_something_else(agreed, disagreed, altered):
    old = record(scorers={"same": scorer(), "edited": scorer(), "traced": scorer()})
    new = record(
        scorers=old.scorers | {"edited": scorer("other"), "added": scorer()}, of_output=["same", "edited"]
    )
    assert altered_scorers(old, new, agreed, disagreed) == altered


@pytest.mark.parametrize(
    ("before", "after", "verdict"),
    [
        ("1" * 200, "1" * 200, "no_worse"),
        (HIGH, HIGH, "not_shown"),
        (HIGH, LOW, "worse"),
        ("1" * 200, "?" * 40 + "1" * 160, "worse"),
    ],
)
def test_the_margin(before, after, verdict):
    assert within_margin(findings(before, after), 0.05).verdict == verdict


def test_the_cases_that_a_margin_asks_for_are_enough():
    needed = within_margin(findings(HIGH, HIGH), 0.05).cases_needed
    assert within_margin(findings("1" * needed, "1" * needed), 0.05).verdict == "no_worse"


@pytest.mark.parametrize(
    ("direction", "pairs", "kind"),
    [
        (-1, [], "flaky"),
        (-1, ["10"] * 3, "broken"),
        (1, ["01"] * 3, "fixed"),
        (1, ["10"] * 3, "flaky"),
        (-1, ["10", "11", "10"], "flaky"),
    ],
)
def test_a_case_is_sorted_by_its_extra_trials_alone(direction, pairs, kind):
    case = Disputed("c", direction, pairs=[tuple(Attempt(one == "1", {}) for one in pair) for pair in pairs])
    assert settling.sort_cases([case], settling.FOR_ADVICE) == {"c": kind}


def test_a_guard_that_is_made_a_diagnostic_as_it_falls_still_decides():
    found = findings(*GUARD_FALLS)
    found.new.state.diagnostics = ["t"]
    assert advise(found).action == "weigh"


def test_extra_trials_do_not_outweigh_lost_scores():
    assert advise(findings("0011111", "0011???"), gains={"s": 3}).action == "weigh"


def test_graded_cases_share_their_false_alarms():
    lucky = Disputed(
        "c", 1, flipped=False, pairs=[(Attempt(False, {"s": 0.4}), Attempt(False, {"s": 0.5}))] * 6
    )
    kinds = [settling.bar_for_advice([lucky] * count).kind_of(lucky) for count in (1, 60)]
    assert kinds == ["fixed", "flaky"]
