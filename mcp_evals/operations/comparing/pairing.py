"""Lines up two runs' cases by id, in one pass and with little memory."""

import json
from array import array
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from mcp_evals.analysis.difference import Difference, paired
from mcp_evals.analysis.scoreboard import metadata_values
from mcp_evals.analysis.significance import TOLERANCE
from mcp_evals.core.storable import canonical
from mcp_evals.store import cases
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord


class Side(NamedTuple):
    history: History
    record: RunRecord


@dataclass
class Series:
    before: "array[float]" = field(default_factory=lambda: array("d"))
    after: "array[float]" = field(default_factory=lambda: array("d"))
    clusters: list[Hashable] = field(default_factory=list)

    def difference(self) -> Difference:
        return paired(self.before, self.after, self.clusters)


@dataclass
class Pairing:
    series: dict[str, Series] = field(default_factory=lambda: defaultdict(Series))
    counts: Counter[str] = field(default_factory=Counter)
    # For each kind of change, the cases' positions in the two runs.
    changes: dict[str, "array[int]"] = field(default_factory=lambda: defaultdict(lambda: array("q")))


_parse = lru_cache(maxsize=4096)(json.loads)


class _Columns(NamedTuple):
    """What pairing reads of a case, as stored. The last three are None where they are not needed."""

    key: Any
    position: int
    status: str
    scores: str
    marks: str | None
    expected: str | None
    input: str | None
    metadata: str | None


def pair(baseline: Side, candidate: Side, cluster_by: str | None = None) -> Pairing:
    old, new = baseline.record, candidate.record
    # Equal data has equal positions, which spares a sort and the reading of inputs.
    same_data = old.data_hash == new.data_hash and old.total == new.total
    key = "position" if same_data else "id"
    columns = [
        key,
        "position",
        "status",
        "scores",
        "marks",
        *(["NULL"] * 2 if same_data else ["expected", "input"]),
    ]
    columns.append("metadata" if cluster_by else "NULL")
    rows = [
        map(_Columns._make, cases.columns(side.history, side.record.id, *columns, order=key))
        for side in (baseline, candidate)
    ]
    found = Pairing()
    counts, same_scorers = found.counts, old.scorers.keys() == new.scorers.keys()
    for before, after in _matched(rows[0], rows[1], counts):
        if before.expected != after.expected and _differ(before.expected, after.expected):
            counts["changed_expectations"] += 1
            continue
        counts["paired"] += 1
        if before.input != after.input:
            counts["changed_inputs"] += _differ(before.input, after.input)
        was, now = _parse(before.scores), _parse(after.scores)
        for name, value in now.items():
            if name in was:
                series = found.series[name]
                series.before.append(was[name])
                series.after.append(value)
                if cluster_by:
                    series.clusters.append(tuple(metadata_values(after.metadata, cluster_by)) or after.key)
        unsound = (before.marks or after.marks) and _count_errors(before, after, counts)
        if before.scores != after.scores or before.status != after.status:
            shared = [name for name in now if name in was]
            if same_scorers and not unsound and len(shared) == len(was) == len(now):
                passed = before.status == "passed", after.status == "passed"
            else:
                passed = _reaches(was, shared, old), _reaches(now, shared, new)
            if shared and (kind := _change(passed, sum(now[name] - was[name] for name in shared))):
                found.changes[kind].extend((before.position, after.position))
    return found


def _matched(
    before: Iterator[_Columns], after: Iterator[_Columns], counts: Counter[str]
) -> Iterator[tuple[_Columns, _Columns]]:
    old, new = next(before, None), next(after, None)
    while old or new:
        if old and new and old.key == new.key:
            yield old, new
            old, new = next(before, None), next(after, None)
        elif old and (not new or old.key < new.key):
            counts["only_in_baseline"] += 1
            old = next(before, None)
        else:
            counts["only_in_candidate"] += 1
            new = next(after, None)


def _differ(before: str | None, after: str | None) -> bool:
    return before is None or after is None or canonical(json.loads(before)) != canonical(json.loads(after))


def _count_errors(before: _Columns, after: _Columns, counts: Counter[str]) -> bool:
    """Whether a scorer's error makes a status unfit to compare."""
    unsound = False
    for side, row in (("baseline", before), ("candidate", after)):
        marks = _parse(row.marks or "{}")
        counts[f"{side}_task_errors"] += "task_error" in marks
        unsound |= "scorer_errors" in marks
    return unsound


def _reaches(scores: dict[str, float], names: list[str], record: RunRecord) -> bool:
    return all(scores[name] >= record.scorers[name].threshold - TOLERANCE for name in names)


def _change(passed: tuple[bool, bool], delta: float) -> str | None:
    if passed[0] != passed[1]:
        return "fixed" if passed[1] else "broken"
    if abs(delta) <= TOLERANCE:
        return None
    return "better" if delta > 0 else "worse"


def all_scores(side: Side) -> dict[str, list[float]]:
    found: dict[str, list[float]] = defaultdict(list)
    for (text,) in cases.columns(side.history, side.record.id, "scores"):
        for name, value in _parse(text).items():
            found[name].append(value)
    return found
