"""An agent makes twenty edits, keeps some, and then measures its gain on fresh cases."""

import random
from statistics import fmean
from typing import Any, Literal, NamedTuple

from mcp_evals.analysis import series, settling
from mcp_evals.analysis.advice import Guess, advise
from mcp_evals.analysis.verdicts import judge
from tools.simulation.applications import Application
from tools.simulation.extra_trials import carry_out, disputed_cases, run
from tools.simulation.made_up_runs import SCORER, findings

EDITS = 20
# What decides whether an edit is kept: a higher mean, the advice, or the advice after `--settle`.
Way = Literal["rise", "advice", "settle"]


class Climb(NamedTuple):
    true_gain: float
    # On the cases that guided the edits.
    seeming_gain: float
    # As a multiple of one trial of each case for each version.
    trials: float
    reference_moved: bool
    surely_kept: bool
    # Whether the interval on fresh cases holds the true gain. None if no edit was kept.
    fresh_covers: bool | None
    fresh_improved: bool

    @property
    def claims_gain(self) -> bool:
        return self.reference_moved or self.surely_kept or self.fresh_improved


class _Run(NamedTuple):
    id: str
    version: Any
    eases: list[float]
    scores: list[float]


class _Adviser:
    """Calls the rules in the order of `Advising.conclude` and `Assessment._settle`."""

    def __init__(self, start: _Run, chance: random.Random, *, settles: bool) -> None:
        self.reference, self.extra_trials, self.surely_kept = start, 0, False
        self._standing = series.Standing().begun_with(start.id)
        self._chance, self._settles = chance, settles

    def keeps(self, best: _Run, new: _Run) -> bool:
        guess = self._guess(best, new)
        self.surely_kept |= guess.action == "keep" and guess.sure
        return guess.action == "keep"

    def _guess(self, best: _Run, new: _Run) -> Guess:
        found, share = findings(best.scores, new.scores, new.id), series.next_share(self._standing)
        guess = advise(found, share)
        tried = found if best is self.reference else findings(self.reference.scores, new.scores, new.id)
        self._standing = series.judge_try(self._standing, tried, may_move=guess.action != "revert").standing
        if self._standing.reference == new.id:
            self.reference = new
        if not self._settles:
            return guess
        disputed = disputed_cases(found, ["fixed", "broken"])
        self.extra_trials += carry_out(
            disputed, settling.bar_for_advice(disputed), (best.eases, new.eases), self._chance
        )
        if not disputed or settling.is_steady(disputed):
            return guess
        settled = advise(found, share, gains=settling.gains_of(disputed, [SCORER]))
        return guess if settled.action != "keep" and self.reference is new else settled


def climb(application: Application, size: int, way: Way, seed: int) -> Climb:
    """With one seed, every way meets the same cases, edits and luck. There are `size` fresh cases too."""
    chance = random.Random(f"{size} {seed}")
    cases = application.cases(2 * size, chance)
    guiding, fresh = cases[:size], cases[size:]

    def run_of(version: Any, on: list, name: object) -> _Run:
        eases = application.eases(version, on)
        return _Run(str(name), version, eases, run(eases, chance))

    best = start = run_of(application.start(chance), guiding, 0)
    adviser = _Adviser(start, random.Random(f"extra {size} {seed}"), settles=way == "settle")
    for number in range(1, EDITS + 1):
        new = run_of(application.edited(best.version, chance), guiding, number)
        if sum(new.scores) > sum(best.scores) if way == "rise" else adviser.keeps(best, new):
            best = new
    gain = application.true_mean(best.version, guiding) - application.true_mean(start.version, guiding)
    judged = judge(findings(*(run_of(one.version, fresh, one.id).scores for one in (start, best))))
    low, high = judged.changes[SCORER].ci
    return Climb(
        true_gain=gain,
        seeming_gain=fmean(best.scores) - fmean(start.scores),
        trials=1 + adviser.extra_trials / (size * (EDITS + 1)),
        reference_moved=adviser.reference is not start,
        surely_kept=adviser.surely_kept,
        fresh_covers=None if best is start else low <= gain <= high,
        fresh_improved=best is not start and judged.verdict == "improved",
    )


def climbs(application: Application, size: int, way: Way, rounds: int) -> list[Climb]:
    return [climb(application, size, way, seed) for seed in range(rounds)]


def mean_of(figure: str, found: list[Climb]) -> float:
    """Over the climbs that have it."""
    return fmean(value for one in found if (value := getattr(one, figure)) is not None)
