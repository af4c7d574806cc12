"""Looks at what two runs' tasks put out, as opposed to how it was scored."""

import json
from collections.abc import Iterator
from itertools import islice

from mcp_evals.analysis.pairing import matched
from mcp_evals.analysis.significance import TOLERANCE
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.store import cases
from mcp_evals.store.cases import ScoredOutputs
from mcp_evals.support.storable import canonical

_ENOUGH_TO_TELL = 2000


def changed_outputs(old: Side, new: Side) -> list[str | int]:
    """The id or position of each case with another output in each run. More trials of the same are none."""

    def differ(before: set[str], after: set[str]) -> bool:
        if old.record.trials == new.record.trials:
            return bool(before and after) and before != after
        return not (before <= after or after <= before)

    return [
        now.key
        for was, now in _both(old, new)
        if was.outputs != now.outputs and differ(_outputs(was), _outputs(now))
    ]


def _outputs(case: ScoredOutputs) -> set[str]:
    trials = json.loads(case.outputs)
    return {canonical(output) for output, error, skipped in trials if error is None and skipped is None}


def on_equal_outputs(old: Side, new: Side) -> tuple[set[str], set[str]]:
    """The scorers that scored some case's equal outputs alike, and those that scored them differently."""
    agreed: set[str] = set()
    disagreed: set[str] = set()
    for before, after in islice(_both(old, new), _ENOUGH_TO_TELL):
        if before[2:] == after[2:]:
            was, now = json.loads(before.scores), json.loads(after.scores)
            for name in was.keys() & now.keys():
                (agreed if abs(was[name] - now[name]) <= TOLERANCE else disagreed).add(name)
    return agreed, disagreed


def _both(old: Side, new: Side) -> Iterator[tuple[ScoredOutputs, ScoredOutputs]]:
    # Equal data has equal positions, which spares a sort of every output.
    by_position = old.record.data_hash == new.record.data_hash and old.record.total == new.record.total
    rows = [
        cases.scored_outputs(side.history, side.record.id, "position" if by_position else "id")
        for side in (old, new)
    ]
    return ((before, after) for before, after in matched(*rows) if before and after)
