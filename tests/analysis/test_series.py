"""Verdicts over a series of tries, held-out cases and stopping early, as pure rules."""

import json

import pytest

from mcp_evals.analysis.difference import paired
from mcp_evals.analysis.sequential import Evidence, SequentialTest
from mcp_evals.analysis.series import HeldOut, Standing, judge_try, share_of

START = Standing(reference="first")


def change(fixed=0, broken=0, cases=100):
    same = [1.0] * (cases - fixed - broken)
    return paired([0.0] * fixed + [1.0] * broken + same, [1.0] * fixed + [0.0] * broken + same)


def series(*tries, start=START, **options):
    """Each try is (fixed, broken) since the reference."""
    found = []
    for number, counts in enumerate(tries):
        standing = found[-1].standing if found else start
        found.append(judge_try(standing, f"try{number}", {"s": change(*counts)}, **options))
    return found


def held(fixed=0, broken=0, cases=50):
    return HeldOut(cases, lambda: {"s": change(fixed, broken, cases)})


def test_the_shares_of_all_tries_add_up_to_the_whole():
    assert 0.999 < sum(map(share_of, range(1, 10_000))) < 1


def test_small_losses_add_up():
    found = series(*((0, 3 * edits) for edits in range(1, 11)))
    assert [one.verdict for one in found] == ["inconclusive"] * 2 + ["regressed"] * 8
    assert (found[-1].standing.reference, found[-1].standing.tries) == ("first", 10)


def test_small_gains_add_up_and_start_a_new_series():
    found = series((3, 0), (6, 0), (9, 0))
    assert [one.standing.reference for one in found] == ["first", "first", "try2"]
    assert found[-1].standing == Standing(reference="try2")


def test_a_gain_that_is_real_at_once_is_not_after_many_tries():
    noise = [(10 + n, 10 + n) for n in range(10)]
    assert series((8, 0))[-1].verdict == "improved"
    assert series(*noise, (8, 0))[-1].verdict == "inconclusive"


@pytest.mark.parametrize(("counts", "tests"), [((0, 0), 0), ((2, 1), 0), ((10, 10), 1)])
def test_repeats_and_tiny_changes_take_no_share(counts, tests):
    standing = series(*[counts] * 30)[-1].standing
    assert (standing.tries, standing.tests) == (30, tests)


def test_retries_do_not_excuse_a_regression_but_a_fix_does():
    retries = [(n % 2, 9 + n % 3) for n in range(40)]
    *still_worse, fixed, worse_again = series((0, 9), *retries, (0, 2), (0, 7))
    assert {one.verdict for one in still_worse} == {"regressed"}
    assert (fixed.verdict, worse_again.verdict) == ("inconclusive", "inconclusive")


def test_a_known_regression_that_turns_into_a_gain_is_no_regression():
    assert series((0, 9), (6, 0))[-1].verdict == "inconclusive"


def test_a_run_of_some_cases_is_a_try_but_moves_nothing():
    (found,) = series((30, 0), whole=False, held_out=held(20))
    assert (found.verdict, found.confirmation) == ("improved", None)
    assert (found.standing.reference, found.standing.tries, found.standing.consultations) == ("first", 1, 0)


def test_a_gain_with_a_loss_moves_nothing():
    found = judge_try(START, "next", {"a": change(fixed=30), "b": change(broken=30)})
    assert (found.verdict, found.standing.reference, found.standing.regressed) == ("mixed", "first", ["b"])


@pytest.mark.parametrize(
    ("shown", "held_out", "confirmation", "reference"),
    [
        ((20, 0), held(6), "confirmed", "try0"),
        ((20, 0), held(5), "unconfirmed", "first"),
        ((20, 0), held(0), "unconfirmed", "first"),
        ((20, 0), held(0, 20), "unconfirmed", "first"),
        ((20, 0), held(1, 2), "unconfirmed", "first"),
        ((3, 0), held(20), None, "first"),
        ((0, 20), held(20), None, "first"),
    ],
)
def test_only_a_confirmed_gain_moves_the_reference(shown, held_out, confirmation, reference):
    (found,) = series(shown, held_out=held_out)
    assert (found.confirmation, found.standing.reference) == (confirmation, reference)
    assert found.standing.consultations == (confirmation is not None)


@pytest.mark.parametrize("hidden", [{"a": (20, 0), "b": (0, 20)}, {"a": (0, 0), "b": (20, 0)}])
def test_held_out_cases_must_show_the_same_gain_and_no_loss(hidden):
    held_out = HeldOut(100, lambda: {name: change(*counts) for name, counts in hidden.items()})
    found = judge_try(START, "next", {"a": change(20), "b": change()}, held_out=held_out)
    assert found.confirmation == "unconfirmed"


def test_a_held_out_loss_that_is_nearly_real_is_no_gain():
    held_out = HeldOut(100, lambda: {"a": change(0, 6), "b": change(2, 1)})
    assert judge_try(START, "next", {"a": change(20)}, held_out=held_out).confirmation == "unconfirmed"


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
    ("changes", "every_scorer", "settled_after"),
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
def test_when_a_run_is_settled(changes, every_scorer, settled_after):
    test = SequentialTest(changes, every_scorer=every_scorer)
    assert next((cases for cases in range(1, 100) if test.settled_by(changes)), None) == settled_after
