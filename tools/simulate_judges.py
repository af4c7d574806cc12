"""Measures how often the corrected score's interval holds the pass rate that people would have given.

Usage: python tools/simulate_judges.py [REPEATS]

Each repeat draws a run's cases from a population, has people label a random sample of them, and asks
whether the interval holds the population's true rate. The nq301 rows need ../shared/data.
"""

import json
import random
import sys
from collections import Counter
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from mcp_evals.analysis.correction import Stratum, corrected_rate
from mcp_evals.analysis.intervals import wilson

NQ301 = Path(__file__).resolve().parents[2] / "shared/data/nq301/verdicts.jsonl"


class Verdicts(NamedTuple):
    people: bool
    judge: bool


# The share of all cases that have each pair of verdicts.
Population = dict[Verdicts, float]


class Figures(NamedTuple):
    coverage: float
    width: float
    width_from_labels_alone: float
    # Of the interval around the judge's own pass rate.
    uncorrected_coverage: float


def population(pass_rate: float, true_positive_rate: float, true_negative_rate: float) -> Population:
    """People pass `pass_rate` of the cases, and the judge agrees with them at these two rates."""
    return {
        Verdicts(people=True, judge=True): pass_rate * true_positive_rate,
        Verdicts(people=True, judge=False): pass_rate * (1 - true_positive_rate),
        Verdicts(people=False, judge=False): (1 - pass_rate) * true_negative_rate,
        Verdicts(people=False, judge=True): (1 - pass_rate) * (1 - true_negative_rate),
    }


def recorded_population(path: Path) -> Population:
    """From a file with the verdicts of people and of GPT-4 on each answer."""
    rows = [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]
    counts = Counter(Verdicts(row["people"], row["gpt4"]) for row in rows)
    return {verdicts: count / len(rows) for verdicts, count in counts.items()}


def simulate(shares: Population, cases: int, labels: int, repeats: int) -> Figures:
    """The mean of each figure over that many runs."""
    draw = random.Random(f"{cases} {labels}")
    truth = sum(share for verdicts, share in shares.items() if verdicts.people)
    found = []
    for _ in range(repeats):
        run = draw.choices(list(shares), list(shares.values()), k=cases)
        everything, sample = Counter(run), Counter(run[:labels])
        strata = [
            Stratum(
                cases=everything[Verdicts(True, judge)] + everything[Verdicts(False, judge)],
                passed=sample[Verdicts(True, judge)],
                failed=sample[Verdicts(False, judge)],
            )
            for judge in (True, False)
        ]
        estimate = corrected_rate(strata)
        if estimate is None:
            raise ValueError(f"{labels} labels are too few for a corrected score")
        low, high = estimate.ci
        alone_low, alone_high = wilson(sum(stratum.passed for stratum in strata) / labels, labels)
        judge_low, judge_high = wilson(strata[0].cases / cases, cases)
        found.append(
            (low <= truth <= high, high - low, alone_high - alone_low, judge_low <= truth <= judge_high)
        )
    return Figures(*map(fmean, zip(*found, strict=True)))


def main() -> None:
    """Print the table that docs/judges.md shows."""
    repeats = int(sys.argv[1]) if sys.argv[1:] else 4000
    judges = {
        "Passes twice too many (0.70 for 0.35)": (population(0.35, 0.98, 0.451), 1000),
        "Passes half too few (0.40 for 0.80)": (population(0.8, 0.495, 0.98), 1000),
        "Right 95% of the time, true rate 0.95": (population(0.95, 0.95, 0.95), 1000),
        "Right 90% of the time, only 120 cases": (population(0.6, 0.9, 0.9), 120),
        "No better than a coin": (population(0.5, 0.5, 0.5), 1000),
    }
    if NQ301.exists():
        judges = {"GPT-4 on nq301": (recorded_population(NQ301), 1479), **judges}
    print("| Judge | Labels | Covers | Width | Against labels alone | The judge's own interval covers |")
    print("|---|---|---|---|---|---|")
    for name, (shares, cases) in judges.items():
        for labels in (30, 50, 100):
            found = simulate(shares, cases, labels, repeats)
            ratio = found.width / found.width_from_labels_alone
            print(
                f"| {name} | {labels} | {found.coverage:.1%} | {found.width:.3f} | {ratio:.2f} "
                f"| {found.uncorrected_coverage:.0%} |"
            )


if __name__ == "__main__":
    main()
