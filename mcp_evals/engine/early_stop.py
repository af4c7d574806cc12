"""Runs cases in a seeded random order, until a rule says that the verdict is clear."""

import random
from array import array
from typing import Protocol

from mcp_evals.store.records import CaseRow


class StoppingRule(Protocol):
    """Decides when more cases would not change a run's verdict."""

    def is_decided_by(self, row: CaseRow) -> bool:
        """Take the next case, and say whether the verdict is now clear."""


class EarlyStop:
    """The rule sees cases in the order that was drawn, not as they finish, since slow cases may differ."""

    def __init__(self, rule: StoppingRule, total: int) -> None:
        self.order = array("q", range(total))
        random.Random(0).shuffle(self.order)
        self.is_decided = False
        self._rule = rule
        self._seen = 0
        self._finished_ahead: dict[int, CaseRow] = {}

    def add(self, row: CaseRow) -> None:
        self._finished_ahead[row.position] = row
        while not self.is_decided and self._seen < len(self.order):
            next_row = self._finished_ahead.pop(self.order[self._seen], None)
            if next_row is None:
                return
            self._seen += 1
            self.is_decided = self._rule.is_decided_by(next_row)
