"""A test of a paired change that stays valid however often it is looked at, so that a run can stop early.

It is testing by betting (Waudby-Smith and Ramdas, arXiv 2010.09686). A bettor stakes a fixed part of their
wealth on each case's change. If there is no change on average, the chance that their wealth ever reaches 1/p
is at most p, by Ville's inequality. The same holds for the mean wealth of several bettors.
"""

import math
from collections.abc import Iterable, Mapping

from mcp_evals.analysis.significance import ALPHA

# Of the 5% of false alarms, the part for stopping early. The rest is for a run that goes on to its end.
EARLY_SHARE = 0.4
# Large stakes find a large change soonest. A negative one bets on a loss.
_STAKES = tuple(sign * stake for stake in (0.15, 0.35, 0.55, 0.7, 0.85) for sign in (1, -1))


class Evidence:
    """The evidence so far that one scorer has changed. Cases must come in a random order."""

    def __init__(self, changes: Iterable[float] = ()) -> None:
        self.total = 0.0
        self._log_wealth = [0.0] * len(_STAKES)
        for change in changes:
            self.add(change)

    def add(self, change: float) -> None:
        """Take in one case's new score minus its old one."""
        if change:
            self.total += change
            self._log_wealth = [
                wealth + math.log1p(stake * change)
                for wealth, stake in zip(self._log_wealth, _STAKES, strict=True)
            ]

    @property
    def p_value(self) -> float:
        """Two-sided, and valid whenever the cases stop coming."""
        richest = max(self._log_wealth)
        mean_to_richest = math.fsum(math.exp(wealth - richest) for wealth in self._log_wealth) / len(_STAKES)
        return math.exp(min(-richest - math.log(mean_to_richest), 0.0))


class SequentialTest:
    """Says when a run's verdict against its baseline is clear.

    With `every_scorer`, a gain decides it only once all scorers show one, as a regression gate needs.
    """

    def __init__(self, scorers: Iterable[str], *, every_scorer: bool = False) -> None:
        self.evidence = {name: Evidence() for name in scorers}
        self._every_scorer = every_scorer

    def is_decided_by(self, changes: Mapping[str, float]) -> bool:
        """Take in one case's change for each scorer that scored it twice."""
        if not any(changes.values()):
            return False
        for name, change in changes.items():
            self.evidence[name].add(change)
        # Any scorer may yet change, so each takes a share of the level.
        level = ALPHA * EARLY_SHARE / len(self.evidence)
        decided = [one for one in self.evidence.values() if one.p_value < level]
        if any(one.total < 0 for one in decided):
            return True
        if self._every_scorer:
            return len(decided) == len(self.evidence)
        # A gain must not hide another scorer's loss, which more cases might show to be real.
        return bool(decided) and all(one.total >= 0 for one in self.evidence.values())
