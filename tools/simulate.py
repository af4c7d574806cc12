"""Measures the coverage of intervals, and the false alarms and power of compare, on seeded made-up scores.

python tools/simulate.py [--rounds 1000]
"""

import argparse
import random
from collections import Counter
from statistics import fmean

from mcp_evals.analysis import difference, intervals

SIZES = (10, 30, 100, 1000)
PASS_RATES = (0.05, 0.2, 0.5, 0.7, 0.9, 0.97)
BETAS = ((8, 1), (5, 0.5), (0.5, 5), (2, 8), (0.4, 0.2))


def populations(kind: str, chance: random.Random) -> list[tuple]:
    """Each as its true mean and a function that draws one score."""
    if kind == "pass/fail":
        return [(rate, lambda rate=rate: float(chance.random() < rate)) for rate in PASS_RATES]
    skewed = [(a / (a + b), lambda a=a, b=b: chance.betavariate(a, b)) for a, b in BETAS]
    rare_zero = (0.95 * 0.95, lambda: 0.0 if chance.random() < 0.05 else chance.uniform(0.9, 1))
    return [*skewed, rare_zero]


def coverage(kind: str, size: int, rounds: int) -> float:
    hits = []
    for mean, draw in populations(kind, random.Random(size)):
        for _ in range(rounds):
            low, high = intervals.mean_interval(Counter(draw() for _ in range(size)))
            hits.append(low <= mean <= high)
    return fmean(hits)


def called_different(kind: str, size: int, scorers: int, effect: float, rounds: int) -> float:
    """Cases differ in difficulty, and each run is noisy. The second run's mean is lower by `effect`."""
    chance = random.Random(size * scorers)

    def score(ease: float) -> float:
        return (
            float(chance.random() < ease)
            if kind == "pass/fail"
            else chance.betavariate(4 * ease + 1e-6, 4 * (1 - ease) + 1e-6)
        )

    called = 0
    for _ in range(rounds):
        eases = [chance.betavariate(3, 1) for _ in range(size)]
        lower = 1 - effect / 0.75
        changes = {
            str(n): difference.paired([score(e) for e in eases], [score(e * lower) for e in eases])
            for n in range(scorers)
        }
        difference.give_verdicts(changes)
        called += any(change.verdict in ("improved", "regressed") for change in changes.values())
    return called / rounds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=1000)
    rounds = parser.parse_args().rounds
    print(
        "| Scores | Cases | Coverage | False alarms, 1 scorer | 5 scorers | Power, 5 points | 10 points |\n"
        + "|---" * 7
        + "|"
    )
    for kind in ("pass/fail", "graded"):
        for size in SIZES:
            rates = [
                called_different(kind, size, scorers, effect, rounds)
                for scorers, effect in ((1, 0), (5, 0), (1, 0.05), (1, 0.1))
            ]
            print(
                f"| {kind} | {size:,} | "
                + " | ".join(f"{rate:.1%}" for rate in (coverage(kind, size, rounds), *rates))
                + " |",
                flush=True,
            )


if __name__ == "__main__":
    main()
