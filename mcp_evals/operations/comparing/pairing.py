"""Reads two stored runs' cases side by side."""

import json
from collections import defaultdict
from collections.abc import Container, Hashable, Sequence
from typing import NamedTuple

from mcp_evals.analysis.pairing import CaseColumns, Pairing, RunCases, line_up, pooled
from mcp_evals.analysis.scoreboard import metadata_values
from mcp_evals.store import cases
from mcp_evals.store.database import History
from mcp_evals.store.records import Part, RunRecord


class Side(NamedTuple):
    """A run and the history that holds it, which is one in memory for an exported file."""

    history: History
    record: RunRecord


def pair(
    baseline: Side,
    candidate: Side,
    cluster_by: str | None = None,
    *,
    held_out: bool = False,
    leave_out: Container[int] = (),
    repeats: Sequence[Sequence[RunRecord]] = ((), ()),
) -> Pairing:
    """`line_up`, for runs in a history. `repeats` are more runs of each side's version, to count too."""
    old, new = baseline.record, candidate.record
    # Equal data has equal positions, which spares a sort and the reading of inputs.
    same_data = old.data_hash == new.data_hash and old.total == new.total
    key = "position" if same_data else "id"
    given = ("NULL", "NULL") if same_data else ("expected", "input")
    columns = (key, "position", "status", "scores", "marks", *given, "metadata" if cluster_by else "NULL")

    def cases_of(side: Side, others: Sequence[RunRecord]) -> RunCases:
        every = [side.record, *others]
        rows = [
            map(CaseColumns._make, cases.columns(side.history, run.id, *columns, order=key, part="all"))
            for run in every
        ]
        joined = pooled(rows, [run.trials for run in every]) if others else rows[0]
        return RunCases(side.record, joined, cases.held_out(side.history, side.record.id))

    return line_up(
        cases_of(baseline, repeats[0]),
        cases_of(candidate, repeats[1]),
        cluster_by,
        held_out=held_out,
        leave_out=leave_out,
    )


class Scores(NamedTuple):
    """One scorer's values in one run, and the cluster of each if there are clusters."""

    values: list[float]
    clusters: list[Hashable]


def all_scores(side: Side, cluster_by: str | None, part: Part) -> dict[str, Scores]:
    """Each scorer's values, for a test that does not pair them."""
    found: dict[str, Scores] = defaultdict(lambda: Scores([], []))
    columns = ("scores", "metadata" if cluster_by else "NULL", "position")
    for scores, metadata, position in cases.columns(side.history, side.record.id, *columns, part=part):
        for name, value in json.loads(scores).items():
            found[name].values.append(value)
            if cluster_by:
                found[name].clusters.append(tuple(metadata_values(metadata, cluster_by)) or position)
    return found
