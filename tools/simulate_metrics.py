"""Checks by simulation that metrics' intervals cover the truth and that their tests raise few false alarms.

Run: python tools/simulate_metrics.py [ROUNDS]
"""

import random
import sys
from typing import NamedTuple

from mcp_evals.analysis.metrics import own, ready
from mcp_evals.analysis.metrics.classification import Formula, Totals, summed
from mcp_evals.analysis.metrics.labels import Labelled
from mcp_evals.core.metric import OwnMetric
from mcp_evals.metrics.measuring import MeasuredCase, Outcome, measure


class Scenario(NamedTuple):
    name: str
    formula: Formula
    # How common each class is.
    shares: list[float]
    accuracy: float
    cases: int
    cluster_size: int = 1
    trials: int = 1
    as_own: bool = False


SKEWED = [16, 8, 4, 2, 1]
SCENARIOS = [
    Scenario("binary F1, 30 cases", Formula("f1", "binary", "0"), [1, 2], 0.85, 30),
    Scenario("binary F1, 5% positive, 300 cases", Formula("f1", "binary", "0"), [1, 19], 0.95, 300),
    Scenario("binary precision, 100 cases", Formula("precision", "binary", "0"), [1, 2], 0.85, 100),
    Scenario("macro F1, 5 skewed classes, 60 cases", Formula("f1", "macro"), SKEWED, 0.8, 60),
    Scenario("macro F1, 5 skewed classes, 500 cases", Formula("f1", "macro"), SKEWED, 0.8, 500),
    Scenario("macro F1, 77 classes, 300 cases", Formula("f1", "macro"), [1] * 77, 0.8, 300),
    Scenario("macro recall, near 1, 100 cases", Formula("recall", "macro"), SKEWED, 0.97, 100),
    Scenario("weighted F1, 100 cases", Formula("f1", "weighted"), SKEWED, 0.8, 100),
    Scenario("macro F1, 3 trials of 100 cases", Formula("f1", "macro"), SKEWED, 0.8, 100, trials=3),
    Scenario("macro F1, 20 clusters of 10", Formula("f1", "macro"), [2, 1, 1], 0.8, 200, cluster_size=10),
    Scenario("own macro F1, 60 cases", Formula("f1", "macro"), [2, 1, 1], 0.8, 60, as_own=True),
    Scenario("own macro F1, 300 cases", Formula("f1", "macro"), [2, 1, 1], 0.8, 300, as_own=True),
]


def labelled(expected, given):
    return Labelled(frozenset([str(expected)]), tuple(frozenset([str(label)]) for label in given))


def truth(scenario, accuracy):
    """A wrong answer is any other class, each as likely."""
    classes = range(len(scenario.shares))
    chances = (
        (
            labelled(right, [given]),
            share * (accuracy if given == right else (1 - accuracy) / (len(classes) - 1)),
        )
        for right, share in enumerate(scenario.shares)
        for given in classes
    )
    formula = scenario.formula
    return Totals(formula, summed((formula.counts_of(case), chance) for case, chance in chances)).value


def draw_runs(scenario, accuracies, draw):
    """One run for each accuracy. The runs, a case's trials and a cluster's cases mostly share their luck."""
    classes = range(len(scenario.shares))
    runs = [[] for _ in accuracies]
    for number in range(scenario.cases):
        if number % scenario.cluster_size == 0:
            shared = draw.random()
            luck_by_run = [shared if draw.random() < 0.6 else draw.random() for _ in accuracies]
        (right,) = draw.choices(classes, scenario.shares)
        others = [label for label in classes if label != right]
        for run, accuracy, luck in zip(runs, accuracies, luck_by_run, strict=True):
            lucks = [luck if draw.random() < 0.8 else draw.random() for _ in range(scenario.trials)]
            run.append(labelled(right, [right if one < accuracy else draw.choice(others) for one in lucks]))
    return runs


def measured(formula, run):
    counts = {case: formula.counts_of(case) for case in set(run)}

    def macro_f1(outputs):
        return Totals(
            formula, summed((one, outputs.count(place)) for place, one in enumerate(counts.values()))
        ).value

    places = {case: place for place, case in enumerate(counts)}
    cases = [
        MeasuredCase([Outcome(str(n), n, None, places[case], None, {}, {}, 0)], str(n), str(n), str(case))
        for n, case in enumerate(run)
    ]
    return measure(OwnMetric(macro_f1), cases)


def simulate(scenario, rounds):
    """The share of rounds for each column of the table."""
    draw, formula = random.Random(0), scenario.formula
    accuracies = [scenario.accuracy, scenario.accuracy, scenario.accuracy - 0.1]
    true_value = truth(scenario, scenario.accuracy)
    true_change = truth(scenario, accuracies[2]) - true_value
    clusters = (
        [n // scenario.cluster_size for n in range(scenario.cases)] if scenario.cluster_size > 1 else []
    )
    totals = [0, 0, 0, 0]
    for _ in range(rounds):
        first, *later = draw_runs(scenario, accuracies, draw)
        if scenario.as_own:
            result = measured(formula, first)
            low, high = own.estimate(result, lower_is_better=False).ci
            same, worse = (own.paired(result, measured(formula, run)) for run in later)
        else:
            low, high = ready.estimate(formula, first, clusters).ci
            same, worse = (
                ready.paired(formula, list(zip(first, run, strict=True)), clusters) for run in later
            )
        found = (
            low <= true_value <= high,
            worse.ci[0] <= true_change <= worse.ci[1],
            same.p_value < 0.05,
            worse.p_value < 0.05,
        )
        totals = [total + one for total, one in zip(totals, found, strict=True)]
    return [total / rounds for total in totals]


if __name__ == "__main__":
    rounds = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print(
        "| Scenario | Interval covers | Change's interval covers | False alarms | A 10-point drop is found |"
    )
    print("|---|---|---|---|---|")
    for scenario in SCENARIOS:
        shares = " | ".join(f"{share:.1%}" for share in simulate(scenario, rounds))
        print(f"| {scenario.name} | {shares} |", flush=True)
