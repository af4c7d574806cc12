"""The formulas against SciPy, and their promises against simulation."""

import random
from collections import Counter

import numpy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mcp_evals.analysis import difference, intervals, significance
from tools import simulate

counts = st.integers(0, 3000)
scores = st.lists(st.floats(0, 1), min_size=1, max_size=40)


@given(counts, counts)
def test_wilson_and_mcnemar_agree_with_scipy(up, down):
    if up + down:
        reference = stats.binomtest(up, up + down)
        tally = {value: count for value, count in ((1.0, up), (0.0, down)) if count}
        assert intervals.mean_interval(tally) == pytest.approx(
            tuple(reference.proportion_ci(method="wilson")), abs=1e-9
        )
        assert significance.mcnemar(up, down) == pytest.approx(reference.pvalue, rel=1e-6, abs=1e-290)


@given(*[st.integers(1, 60)] * 4)
def test_fisher_agrees_with_scipy(a, b, c, d):
    assert significance.fisher(a, a + b, c, c + d) == pytest.approx(
        stats.fisher_exact([[a, b], [c, d]]).pvalue, rel=1e-6
    )


@pytest.mark.parametrize(("size", "tolerance"), [(5, 1e-9), (13, 1e-9), (60, 0.02), (1500, 0.02)])
def test_the_paired_permutation_test_agrees_with_scipy(size, tolerance):
    chance = random.Random(size)
    changes = [chance.gauss(0.3 / size**0.5, 0.3) for _ in range(size)]
    reference = stats.permutation_test(
        (changes,), numpy.mean, permutation_type="samples", n_resamples=20_000, batch=1000, rng=0
    )
    assert significance.paired_permutation(changes) == pytest.approx(reference.pvalue, abs=tolerance)
    assert significance.paired_permutation(changes[::-1]) == significance.paired_permutation(changes)


@given(scores)
def test_a_graded_interval_stays_inside_the_scale_and_has_width(values):
    tally = Counter(values)
    low, high = intervals.mean_interval(tally)
    assert -1e-12 <= low <= intervals.mean(tally) + 1e-12
    assert intervals.mean(tally) - 1e-12 <= high <= 1 + 1e-12
    assert high - low > 0.01
    assert intervals.quantile(tally, 0.95) == pytest.approx(numpy.quantile(values, 0.95))


@pytest.mark.parametrize("degrees", [1, 4, 5, 10, 100])
def test_the_t_quantile_agrees_with_scipy(degrees):
    assert intervals.t_quantile(degrees) == pytest.approx(stats.t.ppf(0.975, degrees), rel=0.002)


def test_holm():
    assert significance.holm({"a": 0.01, "b": 0.04, "c": 0.03}) == pytest.approx(
        {"a": 0.03, "c": 0.06, "b": 0.06}
    )


def test_a_change_that_is_real_alone_may_not_be_among_five_scorers():
    def verdict(others):
        changes = {name: difference.paired([0.0] * 6, [1.0, 0.0] * 3) for name in range(others)}
        changes["lucky"] = difference.paired([0.0] * 6, [1.0] * 6)
        difference.give_verdicts(changes)
        return changes["lucky"].verdict

    assert (verdict(0), verdict(4)) == ("improved", "inconclusive")


@pytest.mark.parametrize("constant", [1.0, 0.0, 0.7])
@pytest.mark.parametrize("test", [difference.paired, difference.unpaired])
def test_a_scorer_that_cannot_differ_takes_no_share_of_the_correction(test, constant):
    size = 6 if test is difference.paired else 4
    changes = {"real": test([0.0] * size, [1.0] * size), "idle": test([constant] * size, [constant] * size)}
    difference.give_verdicts(changes)
    assert changes["real"].p_adjusted == changes["real"].p_value
    assert difference.overall(changes) == "improved"


@pytest.mark.parametrize(("size", "tolerance"), [(6, 0.02), (40, 0.02), (150, 0.02)])
def test_the_unpaired_graded_test_agrees_with_scipy(size, tolerance):
    chance = random.Random(size)
    before = [chance.uniform(0, 0.8) for _ in range(size)]
    after = [chance.uniform(0, 0.8) + 0.5 / size**0.5 for _ in range(size)]
    reference = stats.permutation_test(
        (before, after), lambda a, b, axis: b.mean(axis) - a.mean(axis), n_resamples=10_000, rng=0
    )
    assert reference.pvalue < 0.5
    assert difference.unpaired(before, after).p_value == pytest.approx(reference.pvalue, abs=tolerance)


@pytest.mark.parametrize("test", [difference.paired, difference.unpaired])
@pytest.mark.parametrize(("low", "high"), [(0.0, 1.0), (0.4, 0.7)])
def test_a_difference_s_interval_holds_it_and_has_its_sign(test, low, high):
    worse, better = [low] * 70 + [high] * 30, [low] * 20 + [high] * 80
    gain, loss = test(worse, better), test(better, worse)
    assert 0 < gain.ci[0] < gain.delta < gain.ci[1]
    assert loss.ci == pytest.approx((-gain.ci[1], -gain.ci[0]))


@pytest.mark.parametrize(("clusters", "verdict"), [(3, "inconclusive"), (60, "improved")])
def test_an_unpaired_test_counts_clusters_and_not_cases(clusters, verdict):
    names = [cluster for cluster in range(clusters) for _ in range(30)]
    before, after = ([float(name % 3 < passing) for name in names] for passing in (1, 2))
    changes = {"s": difference.unpaired(before, after, names, names)}
    difference.give_verdicts(changes)
    assert (changes["s"].verdict, changes["s"].ci[0] > 0) == (verdict, verdict == "improved")


def test_miller_s_example():
    assert significance.cases_needed(0.03, 1 / 9, power=0.8) == 969


def test_a_series_of_edits_in_simulation():
    assert simulate.series_verdicts(100, lambda edit: 0, 150)["improved"] <= 0.05
    assert simulate.series_verdicts(100, lambda edit: -0.02 * edit, 20)["regressed"] >= 0.9


def test_unequal_trials_in_simulation():
    assert simulate.called_with_unequal_trials(20, 10, 300, is_told=True) <= 0.05


def test_the_margin_in_simulation():
    assert simulate.shown_no_worse(100, 0.05, 0.05, 300) <= 0.05
    assert simulate.shown_no_worse(1000, 0, 0.05, 40) >= 0.6


def test_held_out_cases_in_simulation():
    assert simulate.memorising_confirmed(200, 200, 60) <= 0.05
    assert simulate.gain_confirmed(1000, 0.15, 0, 40) >= 0.8


def test_stopping_early_in_simulation():
    assert simulate.stopping_early("pass/fail", 300, 0, 300)[0] <= 0.05
    power, cases = simulate.stopping_early("pass/fail", 1000, -0.2, 30)
    assert (power, cases < 150) == (1, True)


@pytest.mark.parametrize("size", [10, 30, 100, 1000])
@pytest.mark.parametrize("kind", ["pass/fail", "graded"])
def test_coverage_and_false_alarms_in_simulation(kind, size):
    assert simulate.coverage(kind, size, rounds=200 if size == 1000 else 500) >= 0.93
    rounds = 200 if kind == "pass/fail" or size == 10 else 20
    for scorers in (1, 5):
        assert (
            simulate.called_different(kind, size, scorers, 0, rounds)
            <= 0.05 + 2.5 * (0.05 * 0.95 / rounds) ** 0.5
        )
