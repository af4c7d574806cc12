"""Verdicts over a series of tries, held-out cases and stopping early, as pure rules."""

import json

import pytest

from mcp_evals.analysis.sequential import Evidence, SequentialTest
from mcp_evals.analysis.series import Standing, judge_try, share_of
from tools.simulation.made_up_runs import findings

START = Standing(reference="first")


def change(fixed=0, broken=0, cases=100):
    """The scores before, and after."""
    same = [1.0] * (cases - fixed - broken)
    return [0.0] * fixed + [1.0] * broken + same, [1.0] * fixed + [0.0] * broken + same


def by_scorer(**counts):
    return tuple({name: change(*one)[side] for name, one in counts.items()} for side in (0, 1))


def series(*tries, start=START, held_out=None, may_move=True):
    """Each try is (fixed, broken) since the reference."""
    found, cases = [], len(held_out[0]) if held_out else 0
    for number, counts in enumerate(tries):
        standing = found[-1].standing if found else start
        measured = findings(*change(*counts), f"try{number}", held_out=held_out)
        found.append(judge_try(standing, measured, may_move=may_move, cases_held_out=cases))
    return found


def held(fixed=0, broken=0, cases=50):
    return change(fixed, broken, cases)


def test_the_shares_of_all_tries_add_up_to_the_whole():
    assert 0.999 < sum(map(share_of, range(1, 10_000))) < 1


def test_small_losses_add_up():
    found = series(*((0, 3 * edits) for edits in range(1, 11)))
    assert [one.judged.verdict for one in found] == ["inconclusive"] + ["regressed"] * 9
    assert (found[-1].standing.reference, found[-1].standing.tries) == ("first", 10)


def test_small_gains_add_up_and_start_a_new_series():
    found = series((3, 0), (6, 0), (9, 0))
    assert [one.standing.reference for one in found] == ["first", "first", "try2"]
    assert found[-1].standing == Standing(reference="try2", earlier=["first"])


def test_many_tries_raise_the_bar_for_a_gain_but_not_for_a_loss():
    noise = [(10 + n, 10 + n) for n in range(10)]
    assert series((8, 0))[-1].judged.verdict == "improved"
    assert series(*noise, (8, 0))[-1].judged.verdict == "inconclusive"
    assert series(*noise, (0, 6))[-1].judged.verdict == "regressed"


@pytest.mark.parametrize(("counts", "tests"), [((0, 0), 0), ((2, 1), 0), ((10, 10), 1)])
def test_repeats_and_tiny_changes_take_no_share(counts, tests):
    standing = series(*[counts] * 30)[-1].standing
    assert (standing.tries, standing.tests) == (30, tests)


def test_retries_do_not_excuse_a_regression_but_a_fix_does():
    retries = [(n % 2, 9 + n % 3) for n in range(40)]
    *still_worse, fixed, worse_again = series((0, 9), *retries, (0, 2), (0, 7))
    assert {one.judged.verdict for one in still_worse} == {"regressed"}
    assert (fixed.judged.verdict, worse_again.judged.verdict) == ("inconclusive", "regressed")


def test_a_known_regression_that_turns_into_a_gain_is_no_regression():
    assert series((0, 9), (6, 0))[-1].judged.verdict == "inconclusive"


def test_a_run_of_some_cases_is_a_try_but_moves_nothing():
    (found,) = series((30, 0), may_move=False, held_out=held(20))
    assert (found.judged.verdict, found.confirmation) == ("improved", None)
    assert (found.standing.reference, found.standing.tries, found.standing.consultations) == ("first", 1, 0)


def test_a_gain_with_a_loss_moves_nothing():
    found = judge_try(START, findings(*by_scorer(a=(30, 0), b=(0, 30))))
    assert (found.judged.verdict, found.standing.reference) == ("mixed", "first")


@pytest.mark.parametrize(
    ("shown", "held_out", "confirmation", "reference"),
    [
        ((20, 0), held(6), "confirmed", "try0"),
        ((20, 0), held(5), "unconfirmed", "first"),
        ((20, 0), held(0), "unconfirmed", "first"),
        ((20, 0), held(0, 20), None, "first"),
        ((20, 0), held(1, 2), "unconfirmed", "first"),
        ((3, 0), held(20), None, "first"),
        ((0, 20), held(20), None, "first"),
    ],
)
def test_only_a_confirmed_gain_moves_the_reference(shown, held_out, confirmation, reference):
    (found,) = series(shown, held_out=held_out)
    assert (found.confirmation, found.standing.reference) == (confirmation, reference)
    assert found.standing.consultations == (confirmation is not None)


@pytest.mark.parametrize(
    ("hidden", "verdict", "confirmation"),
    [
        ({"a": (20, 0), "b": (0, 20)}, "mixed", None),
        ({"a": (0, 0), "b": (20, 0)}, "improved", "unconfirmed"),
        # A loss that is nearly real is no gain.
        ({"a": (0, 6), "b": (2, 1)}, "improved", "unconfirmed"),
    ],
)
def test_held_out_cases_must_show_the_same_gain_and_no_loss(hidden, verdict, confirmation):
    measured = findings(*by_scorer(a=(20, 0), b=(0, 0)), held_out=by_scorer(**hidden))
    found = judge_try(START, measured, cases_held_out=100)
    assert (found.judged.verdict, found.confirmation, found.standing.reference) == (
        verdict,
        confirmation,
        "first",
    )


def test_each_consultation_raises_the_bar_until_the_set_grows():
    worn = series(*[(30, 0)] * 4, held_out=held(0))[-1].standing
    assert series((30, 0), start=worn, held_out=held(6))[0].confirmation == "unconfirmed"
    assert series((30, 0), start=worn, held_out=held(20))[0].standing.consultations == 5
    (renewed,) = series((30, 0), start=worn, held_out=held(6, cases=75))
    assert (renewed.confirmation, renewed.standing.consultations) == ("confirmed", 1)


def test_a_standing_survives_storage():
    standing = series((0, 9))[0].standing
    assert Standing.from_json(json.loads(json.dumps(standing.to_json()))) == standing


def test_evidence_is_two_sided_and_survives_any_number_of_cases():
    assert Evidence().p_value == Evidence([1, -1] * 50).p_value == 1
    assert Evidence([1] * 10).p_value == pytest.approx(Evidence([-1] * 10).p_value)
    assert 2 / 2**10 < Evidence([1] * 10).p_value < 0.02
    assert Evidence([1] * 5000).p_value == 0


@pytest.mark.parametrize(
    ("changes", "every_scorer", "decided_after"),
    [
        ({"a": 1}, False, 10),
        ({"a": -1}, False, 10),
        ({"a": 0}, False, None),
        ({"a": 1, "b": 0}, False, 11),
        ({"a": 1, "b": -0.01}, False, None),
        ({"a": -1, "b": 0.01}, False, 11),
        ({"a": 1, "b": 0}, True, None),
        ({"a": -1, "b": 0}, True, 11),
        ({"a": 1, "b": 1}, True, 11),
    ],
)
def test_when_a_run_is_decided(changes, every_scorer, decided_after):
    test = SequentialTest(changes, every_scorer=every_scorer)
    assert next((cases for cases in range(1, 100) if test.is_decided_by(changes)), None) == decided_after
