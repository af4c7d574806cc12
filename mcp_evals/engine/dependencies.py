"""What a result depended on besides its case. The result cache and resuming both go by it."""

from typing import Any

from mcp_evals.core.record import Record
from mcp_evals.store.records import ScorerRecord


class Dependencies(Record):
    eval: str
    eval_hash: str | None
    # The hash of each project file that was imported or read.
    code: dict[str, str]
    scorers: dict[str, ScorerRecord]
    # Every declared flag's value, by dotted name.
    flags: dict[str, Any]
    trials: int

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"scorers": {name: scorer.to_json() for name, scorer in self.scorers.items()}}
