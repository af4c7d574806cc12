"""What advice, `--settle`, `fresh` and `--fail-on-broken` promise, on a few seeded climbs and gates."""

from functools import cache

import pytest

from mcp_evals.analysis.advice import advise
from tools import simulate
from tools.simulation.applications import Noisy
from tools.simulation.climbs import climbs, mean_of
from tools.simulation.made_up_runs import SCORER, findings


@cache
def noisy_climbs(way):
    return climbs(Noisy(), 30, way, 150)


def test_following_the_advice_gains_as_much_as_keeping_each_rise_which_claims_far_more():
    rise = noisy_climbs("rise")
    assert mean_of("true_gain", noisy_climbs("advice")) >= mean_of("true_gain", rise) > 0.03
    assert mean_of("seeming_gain", rise) > 2 * mean_of("true_gain", rise)


def test_settling_gains_three_points_more_for_about_twice_the_trials():
    settled = noisy_climbs("settle")
    assert mean_of("true_gain", settled) >= mean_of("true_gain", noisy_climbs("rise")) + 0.03
    assert mean_of("trials", settled) <= 2.2


@pytest.mark.parametrize(
    ("trials", "extra", "action"), [(1, -2, "keep"), (1, -3, "either"), (1, -4, "revert"), (2, -4, "keep")]
)
def test_extra_trials_count_together_with_those_of_the_runs(trials, extra, action):
    three_fixed = findings([0] * 3 + [1] * 7, [1] * 10, trials=(trials, trials))
    assert advise(three_fixed, gains={SCORER: extra}).action == action


@pytest.mark.parametrize("way", ["advice", "settle"])
def test_the_fresh_interval_holds_the_true_gain(way):
    assert mean_of("fresh_covers", noisy_climbs(way)) >= 0.93


@pytest.mark.parametrize("way", ["advice", "settle"])
def test_edits_that_change_nothing_rarely_earn_a_claim(way):
    assert mean_of("claims_gain", climbs(Noisy(0, 0), 30, way, 100)) <= 0.05


def test_the_gate_catches_one_broken_case_of_twenty_and_forgives_flaky_ones():
    assert simulate.breaking(20, True, 1, 0, 300)[0] >= 0.95
    assert simulate.falsely_broken(20, None, 500)[0] <= 0.05
    assert simulate.falsely_broken(20, 0.5, 500)[0] <= 0.05
