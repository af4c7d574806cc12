"""Measures how often intervals and verdicts are right, by giving seeded made-up scores to the real rules.

python tools/simulate.py [--rounds 1000] [--gsm8k FILE] [TABLE...]
"""

import argparse
import json
import random
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import fmean, median, quantiles

from mcp_evals.analysis import difference, intervals, series
from mcp_evals.analysis.sequential import EARLY_SHARE, SequentialTest

SIZES = (10, 30, 100, 1000)
PASS_RATES = (0.05, 0.2, 0.5, 0.7, 0.9, 0.97)
BETAS = ((8, 1), (5, 0.5), (0.5, 5), (2, 8), (0.4, 0.2))
EDITS = 20
GSM8K = Path(__file__).resolve().parents[2] / "shared/data/gsm8k/solutions.jsonl"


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


def noisy_task(size: int, chance: random.Random) -> list[float]:
    """Each case's chance of passing. They average 0.75."""
    return [chance.betavariate(3, 1) for _ in range(size)]


def run(eases: list[float], chance: random.Random, kind: str = "pass/fail") -> list[float]:
    if kind == "pass/fail":
        return [float(chance.random() < ease) for ease in eases]
    return [chance.betavariate(4 * ease + 1e-6, 4 * (1 - ease) + 1e-6) for ease in eases]


def shifted(eases: list[float], change: float) -> list[float]:
    """The task after an edit that moves its true mean by `change`."""
    if change < 0:
        return [ease * (1 + change / 0.75) for ease in eases]
    return [ease + (1 - ease) * change / 0.25 for ease in eases]


def called_different(kind: str, size: int, scorers: int, effect: float, rounds: int) -> float:
    """Cases differ in difficulty, and each run is noisy. The second run's mean is lower by `effect`."""
    chance = random.Random(size * scorers)

    called = 0
    for _ in range(rounds):
        eases = noisy_task(size, chance)
        changes = {
            str(n): difference.paired(run(eases, chance, kind), run(shifted(eases, -effect), chance, kind))
            for n in range(scorers)
        }
        difference.give_verdicts(changes)
        called += any(change.verdict in ("improved", "regressed") for change in changes.values())
    return called / rounds


def tries(runs: Iterator[list[float]], held_out: int = 0) -> Iterator[series.Try]:
    """Each run after the first, judged against the reference. Its last `held_out` cases are held out."""
    reference, standing = next(runs), series.Standing(reference="0")
    shown = len(reference) - held_out
    for number, scores in enumerate(runs, 1):

        def hidden(before: list[float] = reference, after: list[float] = scores) -> dict:
            return {"s": difference.paired(before[shown:], after[shown:])}

        tried = series.judge_try(
            standing,
            str(number),
            {"s": difference.paired(reference[:shown], scores[:shown])},
            held_out=series.HeldOut(held_out, hidden) if held_out else None,
        )
        standing = tried.standing
        if standing.reference == str(number):
            reference = scores
        yield tried


def series_called(size: int, change_at: Callable[[int], float], rounds: int) -> float:
    """The share of series of 20 edits with a verdict: any if nothing changes, and otherwise the right one."""
    chance, total = random.Random(size), change_at(EDITS)
    wanted = {"improved", "regressed"}
    if total:
        wanted = {"improved" if total > 0 else "regressed"}
    called = 0
    for _ in range(rounds):
        eases = noisy_task(size, chance)
        changes = [0, *map(change_at, range(1, EDITS + 1))]
        runs = (run(shifted(eases, change), chance) for change in changes)
        called += any(tried.verdict in wanted for tried in tries(runs))
    return called / rounds


def memorising_confirmed(size: int, per_edit: int, rounds: int) -> float:
    """Each of 20 edits makes `per_edit` of the shown failures pass for good, and changes nothing else."""
    chance, held_out = random.Random(size), size // 4

    def runs() -> Iterator[list[float]]:
        eases = noisy_task(size, chance)
        for _ in range(EDITS + 1):
            yield (scores := run(eases, chance))
            for case in [case for case in range(size - held_out) if not scores[case]][:per_edit]:
                eases[case] = 1.0

    return fmean(
        any(one.confirmation == "confirmed" for one in tries(runs(), held_out)) for _ in range(rounds)
    )


def gain_confirmed(size: int, gain: float, idle_edits: int, rounds: int) -> float:
    """One true gain, after some edits that change nothing. Only the run that first has it counts."""
    chance, confirmed = random.Random(size), 0
    for _ in range(rounds):
        eases = noisy_task(size, chance)
        runs = (run(shifted(eases, change), chance) for change in [0] * (idle_edits + 1) + [gain])
        *_, last = tries(runs, size // 4)
        confirmed += last.confirmation == "confirmed"
    return confirmed / rounds


def stop_early(before: list[float], after: list[float]) -> tuple[str, int]:
    """The verdict on cases that come in this order, and how many of them it took."""
    test = SequentialTest(["s"])
    for cases, (was, now) in enumerate(zip(before, after, strict=True), 1):
        if test.settled_by({"s": now - was}):
            return "improved" if test.evidence["s"].total > 0 else "regressed", cases
    changes = {"s": difference.paired(before, after)}
    difference.give_verdicts(changes, 1 - EARLY_SHARE)
    return difference.overall(changes), len(before)


def stopping_early(kind: str, size: int, change: float, rounds: int) -> tuple[float, float]:
    """How often there is a verdict, early or at the end, and the median number of cases."""
    chance, found = random.Random(size), []
    for _ in range(rounds):
        eases = noisy_task(size, chance)
        found.append(stop_early(run(eases, chance, kind), run(shifted(eases, change), chance, kind)))
    called = fmean(verdict in ("improved", "regressed") for verdict, _ in found)
    return called, median(cases for _, cases in found)


def settling_gsm8k(path: Path, rounds: int) -> list[tuple[str, int]]:
    """Two real models' answers, in that many random orders."""
    rows = [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]
    chance, found = random.Random(0), []
    for _ in range(rounds):
        chance.shuffle(rows)
        models = ("175b_finetuning", "175b_verification")
        found.append(stop_early(*([float(row[model]["is_correct"]) for row in rows] for model in models)))
    return found


def print_row(*cells: object) -> None:
    shown = (f"{cell:.1%}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(shown)} |", flush=True)


def print_header(*names: str) -> None:
    print(f"\n| {' | '.join(names)} |\n{'|---' * len(names)}|")


def single(arguments: argparse.Namespace) -> None:
    print_header(
        "Scores", "Cases", "Coverage", "False alarms, 1 scorer", "5 scorers", "Power, 5 points", "10 points"
    )
    for kind in ("pass/fail", "graded"):
        for size in SIZES:
            rates = [
                called_different(kind, size, scorers, effect, arguments.rounds)
                for scorers, effect in ((1, 0), (5, 0), (1, 0.05), (1, 0.1))
            ]
            print_row(kind, f"{size:,}", coverage(kind, size, arguments.rounds), *rates)


def reference(arguments: argparse.Namespace) -> None:
    edits = {
        "Wrong verdict, no change": lambda edit: 0,
        "Power: each edit loses 1 point": lambda edit: -0.01 * edit,
        "Each gains 1 point": lambda edit: 0.01 * edit,
        "The tenth loses 10 points": lambda edit: -0.1 * (edit >= 10),
    }
    print_header("Cases", *edits)
    for size in SIZES[1:]:
        print_row(f"{size:,}", *(series_called(size, edit, arguments.rounds) for edit in edits.values()))


def holdout(arguments: argparse.Namespace) -> None:
    print_header(
        "Cases",
        "Confirmed: memorising every failure",
        "20 at each edit",
        "A true 15 points",
        "After 10 idle edits",
    )
    for size in (200, 1000):
        memorised = (memorising_confirmed(size, per_edit, arguments.rounds) for per_edit in (size, 20))
        gained = (gain_confirmed(size, 0.15, idle_edits, arguments.rounds) for idle_edits in (0, 10))
        print_row(f"{size:,}", *memorised, *gained)


def stopping(arguments: argparse.Namespace) -> None:
    print_header("Scores", "Cases", "False verdicts", "Power, 20 points", "Median cases run")
    for kind in ("pass/fail", "graded"):
        for size in SIZES[2:]:
            false_verdicts, _ = stopping_early(kind, size, 0, arguments.rounds)
            power, cases = stopping_early(kind, size, -0.2, arguments.rounds)
            print_row(kind, f"{size:,}", false_verdicts, power, round(cases))
    if not arguments.gsm8k.is_file():
        print(f"\nGSM8K was left out: there is no {arguments.gsm8k}.")
        return
    found = settling_gsm8k(arguments.gsm8k, arguments.rounds)
    counts = [cases for _, cases in found]
    print(
        f"\nGSM8K: {dict(Counter(verdict for verdict, _ in found))}, "
        f"after a median of {median(counts):g} cases; nine in ten within {quantiles(counts, n=10)[-1]:g}."
    )


def main() -> None:
    tables = {table.__name__: table for table in (single, reference, holdout, stopping)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"{', '.join(tables)} (default: all)")
    parser.add_argument("--rounds", type=int, default=1000)
    parser.add_argument("--gsm8k", type=Path, default=GSM8K, metavar="FILE")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"there is no table {', '.join(unknown)}")
    for name in arguments.tables or tables:
        tables[name](arguments)


if __name__ == "__main__":
    main()
