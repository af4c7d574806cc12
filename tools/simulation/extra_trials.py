"""Makes the extra trials that the rules ask for, as `operations.running.extra_trials` does with real ones."""

import random
from collections.abc import Iterable, Sequence

from mcp_evals.analysis import settling
from mcp_evals.analysis.pairing import ChangeKind
from mcp_evals.analysis.settling import Attempt, Bar, Disputed
from mcp_evals.analysis.verdicts import Findings
from tools.simulation.made_up_runs import SCORER, findings

# The output is no more than the score, which makes a noisy task look as steady as it can.
_ATTEMPTS = {passed: Attempt(passed, {SCORER: float(passed)}, passed) for passed in (False, True)}


def run(eases: Iterable[float], chance: random.Random) -> list[float]:
    """One trial of each case. Its ease is its chance of passing."""
    return [float(chance.random() < ease) for ease in eases]


def disputed_cases(found: Findings, kinds: Iterable[ChangeKind]) -> list[Disputed]:
    return [
        Disputed(str(position), 1 if kind == "fixed" else -1, outputs=(kind != "fixed", kind == "fixed"))
        for kind in kinds
        for position in found.pairing.changes[kind][::2]
    ]


def carry_out(
    disputed: Sequence[Disputed],
    bar: Bar,
    eases: Sequence[Sequence[float]],
    chance: random.Random,
    *,
    for_gate: bool = False,
) -> int:
    """`eases` are those of the old version and the new. Gives the number of trials."""
    while (chosen := settling.next_round(disputed, bar, for_gate=for_gate))[0]:
        cases, count = chosen
        for case in cases:
            old, new = (side[int(case.id)] for side in eases)
            case.asked += count
            case.pairs += [
                (_ATTEMPTS[chance.random() < old], _ATTEMPTS[chance.random() < new]) for _ in range(count)
            ]
    return 2 * sum(case.asked for case in disputed)


def surely_broken(old: Sequence[float], new: Sequence[float], chance: random.Random) -> tuple[list[int], int]:
    """The cases that miss `--fail-on-broken` in one run of each version, and its extra trials."""
    disputed = disputed_cases(findings(run(old, chance), run(new, chance)), ["broken"])
    bar = settling.bar_for_gate(len(disputed))
    trials = carry_out(disputed, bar, (old, new), chance, for_gate=True)
    return [
        int(name) for name, kind in settling.sort_cases(disputed, bar).items() if kind == "broken"
    ], trials
