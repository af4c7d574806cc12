"""Extra trials of the cases on which two versions differ: how many, and what they show.

The trial that picked a case is never part of its test. The test is one by betting, which stays valid
although the next trials depend on the last. If the two versions pass a case equally often, one passes and the
other fails in at most a quarter of the trials, so the stakes below cannot be expected to grow.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from mcp_evals.analysis.significance import ALPHA, TOLERANCE
from mcp_evals.store.records import RunRecord

# What a pair of trials multiplies the evidence by if it agrees with the case's first, ties, or disagrees.
# They are likelihood ratios: a change from passing 95% of the time to 5%, against passing half the time.
_PASS_FAIL_STAKES = {1: 3.61, 0: 0.19, -1: 0.01}
# Graded scores may never tie, so there one side is ahead in up to half of the trials.
_GRADED_STAKES = {1: 1.9, 0: 0.5, -1: 0.1}
_MOST_TRIALS = 12
# Each case gets this many, and more only while it looks like a real change.
USUAL_TRIALS = 2
# That many pairs of trials repeat their outputs by chance less than once in sixty times.
_PAIRS_TO_SHOW_STEADY = 3

Kind = Literal["fixed", "broken", "flaky"]


class Attempt(NamedTuple):
    """One trial that gave a result."""

    passed: bool
    scores: Mapping[str, float]
    output: object = None


@dataclass
class Disputed:
    """A case on which two runs differ, and its extra trials under the old version and the new."""

    id: str
    # 1 if the new version did better on it, and -1 if the old did.
    direction: int
    # Whether it passed in one run and failed in the other, as opposed to only scoring otherwise.
    flipped: bool = True
    # The outputs that it had in the two runs, where each had only one.
    outputs: tuple[object, object] | None = None
    pairs: list[tuple[Attempt, Attempt]] = field(default_factory=list)
    # With those that gave no result.
    asked: int = 0

    def _steps(self) -> list[int]:
        steps = (
            new.passed - old.passed if self.flipped else sum(new.scores.values()) - sum(old.scores.values())
            for old, new in self.pairs
        )
        return [
            0 if abs(step) <= TOLERANCE else int(math.copysign(1, step)) * self.direction for step in steps
        ]

    @property
    def stakes(self) -> Mapping[int, float]:
        return _PASS_FAIL_STAKES if self.flipped else _GRADED_STAKES

    @property
    def evidence(self) -> float:
        """Its inverse is a p-value."""
        return math.prod(self.stakes[step] for step in self._steps())

    @property
    def repeats_itself(self) -> bool:
        return all((old.output, new.output) == self.outputs for old, new in self.pairs)


class Bar(NamedTuple):
    """The evidence at which a case has surely changed, and that below which it is given up as flaky."""

    sure: float
    hopeless: float
    # Noise moves nearly every graded score, so such cases share their 5% of false alarms among this many.
    graded_among: int = 1

    def _sure_for(self, case: Disputed) -> float:
        return self.sure if case.flipped else self.sure * self.graded_among

    def kind_of(self, case: Disputed) -> Kind:
        return (
            "flaky" if case.evidence < self._sure_for(case) else "fixed" if case.direction > 0 else "broken"
        )

    def trials_for(self, case: Disputed) -> int:
        """How many more it needs at the least. 0 once it is decided."""
        if not self.hopeless <= case.evidence < self._sure_for(case):
            return 0
        return min(
            math.ceil(math.log(self._sure_for(case) / case.evidence, case.stakes[1])),
            _MOST_TRIALS - case.asked,
        )


FOR_ADVICE = Bar(sure=1 / ALPHA, hopeless=1.0)


def bar_for_advice(cases: Sequence[Disputed]) -> Bar:
    return FOR_ADVICE._replace(graded_among=sum(not case.flipped for case in cases))


def bar_for_gate(cases: int) -> Bar:
    """Any of the cases would miss the gate, so they share its 5% of false alarms. One slip is forgiven."""
    return Bar(sure=cases / ALPHA, hopeless=0.1)


def is_replayed(run: RunRecord) -> bool:
    """Replay holds only the model calls that we see, so an application without any may still vary."""
    return run.state.replays and any(
        usage.role == "task" and usage.calls + usage.cached_calls for usage in run.usage
    )


def is_steady(cases: Sequence[Disputed]) -> bool:
    """Whether both versions only repeat their outputs, so that more trials would tell nothing."""
    return sum(len(case.pairs) for case in cases) >= _PAIRS_TO_SHOW_STEADY and all(
        case.repeats_itself for case in cases
    )


def next_round(cases: Sequence[Disputed], bar: Bar, *, for_gate: bool = False) -> tuple[list[Disputed], int]:
    """The cases to try again, and how often under each version. None once all is known."""
    asked = max((case.asked for case in cases), default=0)
    if not for_gate and (not cases or is_steady(cases)):
        return [], 0
    if not for_gate and asked < USUAL_TRIALS:
        return list(cases), USUAL_TRIALS - asked if asked else math.ceil(_PAIRS_TO_SHOW_STEADY / len(cases))
    undecided = [case for case in cases if bar.trials_for(case)]
    fewest = min(map(bar.trials_for, undecided), default=0)
    # Most cases that were picked by chance show it at once.
    return undecided, fewest if asked else min(fewest, USUAL_TRIALS)


def sort_cases(cases: Sequence[Disputed], bar: Bar, *, is_steady: bool = False) -> dict[str, Kind]:
    """Where both versions are steady, each case is what its first trial showed."""
    if is_steady:
        return {case.id: "fixed" if case.direction > 0 else "broken" for case in cases}
    return {case.id: bar.kind_of(case) for case in cases}


def gains_of(cases: Sequence[Disputed], scorers: Iterable[str]) -> dict[str, float]:
    """Each scorer's lead over the extra trials. A case that got more was the surer, and weighs more."""
    pairs = [pair for case in cases for pair in case.pairs]
    return {
        name: math.fsum(
            new.scores[name] - old.scores[name]
            for old, new in pairs
            if name in old.scores and name in new.scores
        )
        for name in scorers
    }
