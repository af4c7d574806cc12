import pytest

from mcp_evals.analysis.agreement import Verdicts, standing
from mcp_evals.analysis.correction import Stratum, corrected_rate
from tests.support.needs import public_data
from tools.simulate_judges import population, recorded_population, simulate


@pytest.mark.parametrize(
    "shares", [population(0.35, 0.98, 0.451), population(0.95, 0.95, 0.95), population(0.5, 0.5, 0.5)]
)
def test_the_interval_covers_from_fifty_labels(shares):
    assert simulate(shares, cases=300, labels=50, repeats=1000).coverage >= 0.93


def test_it_covers_the_sampling_error_of_the_cases_when_the_judge_is_perfect():
    assert simulate(population(0.5, 1, 1), cases=100, labels=100, repeats=1000).coverage >= 0.93


def test_on_nq301_it_is_narrower_than_the_labels_alone_give():
    shares = recorded_population(public_data("nq301/verdicts.jsonl"))
    found = simulate(shares, cases=1479, labels=50, repeats=600)
    assert found.coverage >= 0.93
    assert found.width <= 0.85 * found.width_from_labels_alone


def test_each_verdict_is_weighted_by_its_share_of_all_cases_and_crashes_fail():
    strata = [Stratum(800, passed=10, failed=10), Stratum(200, passed=2, failed=18)]
    assert corrected_rate(strata).mean == pytest.approx(0.42)
    assert corrected_rate(strata, crashed=1000).mean == pytest.approx(0.21)
    assert corrected_rate([Stratum(800, passed=10, failed=19)]) is None


def test_what_the_labels_do_not_speak_for_widens_the_interval_and_then_ends_it():
    def width(unanswered=0, **more):
        found = corrected_rate([Stratum(1000, passed=40, failed=40, unanswered=unanswered)], **more)
        return found and found.ci[1] - found.ci[0]

    assert width(unanswered=20) > width() + 0.15
    assert width(outside=250) > width() + 0.15
    assert width(design_effect=20) > width() + 0.03
    assert (width(unanswered=30), width(outside=400)) == (None, None)


@pytest.mark.parametrize(
    ("both_pass", "too_high", "too_low", "both_fail", "expected"),
    [
        (0, 0, 0, 0, "unchecked"),
        (0, 2, 0, 0, "unchecked"),
        (5, 0, 0, 4, "unchecked"),
        (5, 1, 0, 4, "agrees"),
        (676, 86, 138, 579, "agrees"),
        (0, 5, 0, 0, "disagrees"),
        (18, 17, 0, 15, "disagrees"),
        (90, 10, 0, 0, "disagrees"),
    ],
)
def test_a_judges_standing(both_pass, too_high, too_low, both_fail, expected):
    counts = {
        (True, True): both_pass,
        (True, False): too_high,
        (False, True): too_low,
        (False, False): both_fail,
    }
    assert standing([Verdicts(*pair) for pair, count in counts.items() for _ in range(count)]) == expected
