"""Measures how often intervals, verdicts and advice are right, by giving seeded scores to the real rules.

python tools/simulate.py [--rounds 1000] [--gsm8k FILE] [--banking77 FOLDER] [TABLE...]
"""

import argparse
import json
import random
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import fmean, median, quantiles, stdev

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from mcp_evals.analysis import difference, intervals, series
from mcp_evals.analysis.margin import within_margin
from mcp_evals.analysis.sequential import EARLY_SHARE, SequentialTest
from mcp_evals.analysis.verdicts import judge
from tools.simulation import extra_trials
from tools.simulation.applications import Application, Noisy, Recorded
from tools.simulation.climbs import EDITS, climbs, mean_of
from tools.simulation.made_up_runs import findings

SIZES = (10, 30, 100, 1000)
PASS_RATES = (0.05, 0.2, 0.5, 0.7, 0.9, 0.97)
BETAS = ((8, 1), (5, 0.5), (0.5, 5), (2, 8), (0.4, 0.2))
DATA = Path(__file__).resolve().parents[2] / "shared/data"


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
        return extra_trials.run(eases, chance)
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
        hidden = (reference[shown:], scores[shown:]) if held_out else None
        found = findings(reference[:shown], scores[:shown], str(number), held_out=hidden)
        tried = series.judge_try(standing, found, cases_held_out=held_out)
        standing = tried.standing
        if standing.reference == str(number):
            reference = scores
        yield tried


def series_verdicts(size: int, change_at: Callable[[int], float], rounds: int) -> dict[str, float]:
    """For `improved` and `regressed`, the share of series of 20 edits that have that verdict at any point."""
    chance, seen = random.Random(size), Counter()
    for _ in range(rounds):
        eases = noisy_task(size, chance)
        changes = [0, *map(change_at, range(1, EDITS + 1))]
        runs = (run(shifted(eases, change), chance) for change in changes)
        seen.update({tried.judged.verdict for tried in tries(runs)})
    return {verdict: seen[verdict] / rounds for verdict in ("improved", "regressed")}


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
        if test.is_decided_by({"s": now - was}):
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


def stopping_on_gsm8k(path: Path, rounds: int) -> list[tuple[str, int]]:
    """Two real models' answers, in that many random orders."""
    rows = [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]
    chance, found = random.Random(0), []
    for _ in range(rounds):
        chance.shuffle(rows)
        models = ("175b_finetuning", "175b_verification")
        found.append(stop_early(*([float(row[model]["is_correct"]) for row in rows] for model in models)))
    return found


def breaking(size: int, is_noisy: bool, was: float, now: float, rounds: int) -> tuple[float, float]:
    """How often the gate names the one case whose chance of passing fell, and its mean extra trials."""
    chance, found = random.Random(size), []
    for _ in range(rounds):
        others = noisy_task(size - 1, chance) if is_noisy else [1.0] * (size - 1)
        found.append(extra_trials.surely_broken([was, *others], [now, *others], chance))
    return fmean(0 in broken for broken, _ in found), fmean(trials for _, trials in found)


def falsely_broken(size: int, ease: float | None, rounds: int) -> tuple[float, float]:
    """The same for any case, when nothing has changed. With `ease`, every case has that chance of passing."""
    chance, found = random.Random(size), []
    for _ in range(rounds):
        eases = [ease] * size if ease else noisy_task(size, chance)
        found.append(extra_trials.surely_broken(eases, eases, chance))
    return fmean(bool(broken) for broken, _ in found), fmean(trials for _, trials in found)


def shown_no_worse(size: int, loss: float, margin: float, rounds: int) -> float:
    chance, shown = random.Random(size), 0
    for _ in range(rounds):
        eases = noisy_task(size, chance)
        found = findings(run(eases, chance), run(shifted(eases, -loss), chance))
        shown += within_margin(found, margin).verdict == "no_worse"
    return shown / rounds


def called_with_unequal_trials(size: int, trials: int, rounds: int, *, is_told: bool) -> float:
    """One trial against the mean of several, of one system that passes 90% of the time."""
    chance, eases, called = random.Random(size), [0.9] * size, 0
    for _ in range(rounds):
        means = [fmean(scores) for scores in zip(*(run(eases, chance) for _ in range(trials)), strict=True)]
        found = findings(means, run(eases, chance), trials=(trials if is_told else 1, 1))
        called += judge(found).verdict in ("improved", "regressed")
    return called / rounds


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
        "Power: each edit loses 1 point": (lambda edit: -0.01 * edit, "regressed"),
        "Each gains 1 point": (lambda edit: 0.01 * edit, "improved"),
        "The tenth loses 10 points": (lambda edit: -0.1 * (edit >= 10), "regressed"),
    }
    print_header("Cases", "No change: false gain", "False loss", *edits)
    for size in SIZES[1:]:
        false = series_verdicts(size, lambda edit: 0, arguments.rounds)
        power = (series_verdicts(size, edit, arguments.rounds)[right] for edit, right in edits.values())
        print_row(f"{size:,}", false["improved"], false["regressed"], *power)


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
    found = stopping_on_gsm8k(arguments.gsm8k, arguments.rounds)
    counts = [cases for _, cases in found]
    print(
        f"\nGSM8K: {dict(Counter(verdict for verdict, _ in found))}, "
        f"after a median of {median(counts):g} cases; nine in ten within {quantiles(counts, n=10)[-1]:g}."
    )


def advice(arguments: argparse.Namespace) -> None:
    applications: dict[str, Application] = {"Noisy": Noisy(), "Noisy, most edits bad": Noisy(mean_edit=-0.2)}
    if arguments.banking77.is_dir():
        # Only this table needs scikit-learn.
        from tools.simulation import banking77

        applications["Banking77"] = Recorded(banking77.results(arguments.banking77))
    else:
        print(f"\nBanking77 was left out: there is no {arguments.banking77}.")
    gains = ("Keeping each rise", "It would claim", "Following the advice", "With `--settle`")
    fresh = ("`fresh` covers", "After `--settle`")
    print_header("Application", "Cases", *gains, "Its lead", "Its trials", *fresh)
    for name, application in applications.items():
        for size in SIZES[1:3]:
            rise, advised, settled = (
                climbs(application, size, way, arguments.rounds) for way in ("rise", "advice", "settle")
            )
            leads = [
                100 * (one.true_gain - other.true_gain) for one, other in zip(settled, rise, strict=True)
            ]
            points = [mean_of("true_gain", rise), mean_of("seeming_gain", rise)]
            points += [mean_of("true_gain", found) for found in (advised, settled)]
            print_row(
                name,
                size,
                *(f"{100 * gain:.1f}" for gain in points),
                f"{fmean(leads):.1f} ± {intervals.Z * stdev(leads) / len(leads) ** 0.5:.1f}",
                f"{mean_of('trials', settled):.2f}×",
                *(mean_of("fresh_covers", found) for found in (advised, settled)),
            )


def claims(arguments: argparse.Namespace) -> None:
    figures = {
        "The reference moves": "reference_moved",
        "A sure `keep`": "surely_kept",
        "`fresh` says `improved`": "fresh_improved",
        "Any of them": "claims_gain",
    }
    print_header("Cases", "`--settle`", *figures)
    for size in SIZES[1:3]:
        for way, settles in (("advice", "no"), ("settle", "yes")):
            found = climbs(Noisy(0, 0), size, way, arguments.rounds)
            print_row(size, settles, *(mean_of(figure, found) for figure in figures.values()))


def broken(arguments: argparse.Namespace) -> None:
    rounds = arguments.rounds
    rows = {
        "One of 20 goes from always passing to never, and the rest always pass": breaking(
            20, False, 1, 0, rounds
        ),
        "The same, and the rest are noisy": breaking(20, True, 1, 0, rounds),
        "One of 20 goes from always passing to 5%, and the rest are noisy": breaking(
            20, True, 1, 0.05, rounds
        ),
        "One of 20 goes from 95% to 5%, and the rest are noisy": breaking(20, True, 0.95, 0.05, rounds),
        "No change, 20 noisy cases": falsely_broken(20, None, rounds),
        "No change, 100 noisy cases": falsely_broken(100, None, rounds),
        "No change, 20 cases that each pass half the time": falsely_broken(20, 0.5, rounds),
    }
    print_header("What happened", "Called broken", "Mean extra trials")
    for name, (share, trials) in rows.items():
        print_row(name, share, round(trials))


def margin(arguments: argparse.Namespace) -> None:
    print_header("Cases", "`no_worse`: no change", "A true loss of 5 points")
    for size in SIZES[1:]:
        print_row(f"{size:,}", *(shown_no_worse(size, loss, 0.05, arguments.rounds) for loss in (0, 0.05)))


def unequal(arguments: argparse.Namespace) -> None:
    print_header("Cases", "False alarms", "By the permutation test alone")
    for size in (10, 20, 30):
        rates = (
            called_with_unequal_trials(size, 10, arguments.rounds, is_told=told) for told in (True, False)
        )
        print_row(size, *rates)


def main() -> None:
    every = (single, unequal, advice, claims, reference, holdout, broken, margin, stopping)
    tables = {table.__name__: table for table in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"{', '.join(tables)} (default: all)")
    parser.add_argument("--rounds", type=int, default=1000)
    parser.add_argument("--gsm8k", type=Path, default=DATA / "gsm8k/solutions.jsonl", metavar="FILE")
    parser.add_argument("--banking77", type=Path, default=DATA / "banking77", metavar="FOLDER")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"there is no table {', '.join(unknown)}")
    for name in arguments.tables or tables:
        tables[name](arguments)


if __name__ == "__main__":
    main()
