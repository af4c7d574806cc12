"""Looks at what two runs' tasks put out, as opposed to how it was scored."""

import json
from collections.abc import Collection, Iterator
from itertools import islice

from mcp_evals.analysis.pairing import differ, matched
from mcp_evals.analysis.significance import TOLERANCE
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.store import cases
from mcp_evals.store.cases import ScoredOutputs

_ENOUGH_TO_TELL = 2000


def changed_outputs(old: Side, new: Side) -> int:
    """How many cases have an output in both runs, and another in each."""
    changed = ((before, after) for before, after in _both(old, new) if differ(before.outputs, after.outputs))
    return sum(all(map(_has_output, both)) for both in changed)


def _has_output(case: ScoredOutputs) -> bool:
    return any(error is None for _, error in json.loads(case.outputs))


def scored_alike(old: Side, new: Side, scorers: Collection[str]) -> set[str]:
    """Those of the scorers that gave equal scores wherever the outputs are equal, if there are such cases."""
    agreed: set[str] = set()
    disagreed: set[str] = set()
    same = (
        (json.loads(before.scores), json.loads(after.scores))
        for before, after in _both(old, new)
        if before.outputs == after.outputs and before.expected == after.expected
    )
    for was, now in islice(same, _ENOUGH_TO_TELL):
        for name in was.keys() & now.keys():
            (agreed if abs(was[name] - now[name]) <= TOLERANCE else disagreed).add(name)
    return (agreed - disagreed).intersection(scorers)


def _both(old: Side, new: Side) -> Iterator[tuple[ScoredOutputs, ScoredOutputs]]:
    rows = [cases.scored_outputs(side.history, side.record.id) for side in (old, new)]
    return ((before, after) for before, after in matched(*rows) if before and after)
