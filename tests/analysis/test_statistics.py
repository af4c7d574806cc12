"""The formulas against SciPy, and their promises against simulation."""

import random
import runpy
from collections import Counter

import numpy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mcp_evals.analysis import difference, intervals, significance
from mcp_evals.analysis.failures import group_failures
from tests.support.needs import ROOT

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


def test_miller_s_example():
    assert significance.cases_needed(0.03, 1 / 9, power=0.8) == 969


@pytest.mark.parametrize("size", [10, 30, 100, 1000])
@pytest.mark.parametrize("kind", ["pass/fail", "graded"])
def test_coverage_and_false_alarms_in_simulation(kind, size):
    simulation = runpy.run_path(str(ROOT / "tools/simulate.py"))
    assert simulation["coverage"](kind, size, rounds=200 if size == 1000 else 500) >= 0.93
    rounds = 200 if kind == "pass/fail" or size == 10 else 20
    for scorers in (1, 5):
        assert (
            simulation["called_different"](kind, size, scorers, 0, rounds)
            <= 0.05 + 2.5 * (0.05 * 0.95 / rounds) ** 0.5
        )


def test_failures_are_grouped_by_cause_biggest_first():
    def grouped(*causes):
        return [
            (group.count, group.cause)
            for group in group_failures("failed", zip(causes, range(len(causes)), strict=True))
        ]

    pair = 'expected "a", got "b"'
    assert grouped('expected "b", got "c"', pair, pair) == [(2, pair), (1, 'expected "b", got "c"')]
    assert grouped("KeyError 'a' at x.py:1", "KeyError 'b' at x.py:1", "KeyError 'a' at x.py:9") == [
        (2, "KeyError 'a' at x.py:1 (and similar)"),
        (1, "KeyError 'a' at x.py:9"),
    ]
    assert grouped("expected 1, got 2", "expected 3.5, got 7/14") == [(2, "expected 1, got 2 (and similar)")]
    assert grouped('expected ["a"] in the first 2, got []', 'expected ["b"] in the first 2, got ["c"]') == [
        (2, 'expected ["a"] in the first 2, got [] (and similar)')
    ]
    similar = grouped(
        "judge: The reply is rude to the customer",
        "judge: The reply is very rude to this customer",
        "judge: It invents a delivery date",
    )
    assert [count for count, _ in similar] == [2, 1]
