"""How well a judge's verdicts agree with labels."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from mcp_evals.analysis.intervals import Interval, wilson

Standing = Literal["unchecked", "disagrees", "agrees"]

_LABELS_TO_BE_CHECKED = 10
_LABELS_TO_DISAGREE = 5
# A judge's score that is this close to the right one leans neither way.
_NEAR = 0.05


class Verdicts(NamedTuple):
    """Whether one output passes, by the judge and by its label."""

    judge: bool
    label: bool


class Share(NamedTuple):
    """The share of some labels with which the judge agrees, and its 95% interval."""

    rate: float
    ci: Interval
    labels: int


def label_passes(label: float, threshold: float) -> bool:
    """A label of 1 or 0 is a plain pass or fail. Any other is the score that the judge should have given."""
    return label > 0 and label >= threshold


def lean(verdicts: Verdicts, score: float, label: float) -> int:
    """1 if the judge's score is too high, and -1 if too low. A pass or a fail only tells the right side."""
    if verdicts.judge != verdicts.label or label in (0, 1):
        return verdicts.judge - verdicts.label
    return (score - label > _NEAR) - (label - score > _NEAR)


def agreeing(pairs: Sequence[Verdicts], label: bool | None = None) -> Share | None:
    """Over all labels; with `label` True, the true-positive rate; with False, the true-negative rate."""
    counted = [pair for pair in pairs if label in (None, pair.label)]
    if not counted:
        return None
    rate = sum(pair.judge == pair.label for pair in counted) / len(counted)
    return Share(rate, wilson(rate, len(counted)), len(counted))


def standing(pairs: Sequence[Verdicts]) -> Standing:
    """A judge disagrees if it is right on under 80% of labels, and that is not just bad luck.

    Passes and fails also count apart, since passing everything agrees well where most outputs pass.
    """
    overall = agreeing(pairs)
    if overall is None or overall.labels < _LABELS_TO_DISAGREE:
        return "unchecked"
    halves = filter(None, (agreeing(pairs, label=True), agreeing(pairs, label=False)))
    poor_on_a_half = any(half.labels >= _LABELS_TO_DISAGREE and half.ci[1] < 0.8 for half in halves)
    if poor_on_a_half or (overall.rate < 0.8 and overall.ci[1] < 0.9):
        return "disagrees"
    return "agrees" if overall.labels >= _LABELS_TO_BE_CHECKED else "unchecked"


def cohens_kappa(pairs: Sequence[tuple[bool, bool]]) -> float | None:
    """Cohen 1960: agreement beyond what the two pass rates would give by chance.

    None if chance alone agrees always.
    """
    n = len(pairs)
    first, second = (sum(pair[side] for pair in pairs) / n for side in (0, 1))
    by_chance = first * second + (1 - first) * (1 - second)
    observed = sum(a == b for a, b in pairs) / n
    return (observed - by_chance) / (1 - by_chance) if by_chance < 1 else None
