"""Lines up two runs' cases by id, in one pass and with little memory."""

import json
from array import array
from collections import Counter, defaultdict
from collections.abc import Container, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal, NamedTuple, Protocol, TypeVar

from mcp_evals.analysis.difference import Difference, paired
from mcp_evals.analysis.scoreboard import metadata_values
from mcp_evals.analysis.significance import TOLERANCE
from mcp_evals.store.records import Part, RunRecord
from mcp_evals.support.storable import canonical

ChangeKind = Literal["broken", "fixed", "worse", "better"]


@dataclass
class Series:
    """One scorer's values for the cases that it scored in both runs."""

    before: "array[float]" = field(default_factory=lambda: array("d"))
    after: "array[float]" = field(default_factory=lambda: array("d"))
    clusters: list[Hashable] = field(default_factory=list)
    # Where each case is in the candidate.
    positions: "array[int]" = field(default_factory=lambda: array("q"))
    # The baseline's values for cases that the candidate did not score, or has relabelled or removed.
    lost: "array[float]" = field(default_factory=lambda: array("d"))
    # What the candidate lost on cases that a failing service cost it.
    lost_to_outage: float = 0.0

    def difference(self) -> Difference:
        """The paired test of these values."""
        return paired(self.before, self.after, self.clusters)

    def with_lost_as_failures(self) -> Difference:
        own_clusters = [("lost", number) for number in range(len(self.lost))] if self.clusters else []
        return paired(
            [*self.before, *self.lost],
            [*self.after, *[0.0] * len(self.lost)],
            [*self.clusters, *own_clusters],
        )


@dataclass
class Pairing:
    """Two runs lined up. The counts are of cases."""

    part: Part = "shown"
    series: dict[str, Series] = field(default_factory=lambda: defaultdict(Series))
    paired: int = 0
    only_in_baseline: int = 0
    only_in_candidate: int = 0
    changed_expectations: int = 0
    changed_inputs: int = 0
    # In either run. They say nothing of the application, so no score counts as lost.
    stale: int = 0
    baseline_task_errors: int = 0
    candidate_task_errors: int = 0
    # Cases that a failing service cost a run. Those of the baseline are left out, since they can only gain.
    baseline_outages: int = 0
    candidate_outages: int = 0
    # By scorer: paired cases that have its score in the baseline only.
    no_longer_scored: Counter[str] = field(default_factory=Counter)
    # For each kind of change, a case's position in the baseline, then in the candidate, and so on.
    changes: dict[ChangeKind, "array[int]"] = field(default_factory=lambda: defaultdict(lambda: array("q")))

    @property
    def changed(self) -> int:
        """How many cases changed in any way."""
        return sum(map(self.count, self.changes))

    def count(self, kind: ChangeKind) -> int:
        """How many cases changed in that way."""
        return len(self.changes[kind]) // 2


_parse = lru_cache(maxsize=4096)(json.loads)


class CaseColumns(NamedTuple):
    """What pairing reads of a case, as stored. The last three are None where they are not needed."""

    key: Any
    position: int
    status: str
    scores: str
    marks: str | None
    expected: str | None
    input: str | None
    metadata: str | None


class RunCases(NamedTuple):
    """One run as pairing reads it. The rows are sorted by their key, and `held_out` has positions."""

    record: RunRecord
    rows: Iterator[CaseColumns]
    held_out: Container[int] = ()


def line_up(
    baseline: RunCases,
    candidate: RunCases,
    cluster_by: str | None = None,
    *,
    held_out: bool = False,
    leave_out: Container[int] = (),
) -> Pairing:
    """Pairs the cases that both runs show, or with `held_out` those that the candidate holds out.

    `leave_out` has positions in the candidate.
    """
    old, new = baseline.record, candidate.record
    held_before, held_after = baseline.held_out, candidate.held_out
    found = Pairing("held_out" if held_out else "shown")
    for before, after in matched(baseline.rows, candidate.rows):
        if after is None:
            if before and (before.position in held_before) == held_out:
                found.only_in_baseline += 1
                if new.scope == "all" and new.status == "completed" and not leave_out:
                    _add_lost(found, before)
        elif (after.position in held_after) != held_out or after.position in leave_out:
            continue
        elif before is None or (not held_out and before.position in held_before):
            found.only_in_candidate += 1
        elif _has_mark(before, "stale") or _has_mark(after, "stale"):
            found.stale += 1
        elif before.expected != after.expected and differ(before.expected, after.expected):
            found.changed_expectations += 1
            _add_lost(found, before)
        elif _had_outage(before) and not _had_outage(after):
            found.baseline_outages += 1
        else:
            _add_scores(found, before, after, cluster_by)
            if before.marks or after.marks or before.scores != after.scores or before.status != after.status:
                _add_change(found, before, after, old, new)
    return found


def _has_mark(case: CaseColumns, mark: str) -> bool:
    return bool(case.marks) and mark in _parse(case.marks)


def _had_outage(case: CaseColumns) -> bool:
    return _has_mark(case, "outage")


def _add_lost(found: Pairing, before: CaseColumns) -> None:
    for name, value in _parse(before.scores).items():
        found.series[name].lost.append(value)


def _add_scores(found: Pairing, before: CaseColumns, after: CaseColumns, cluster_by: str | None) -> None:
    found.paired += 1
    if before.input != after.input:
        found.changed_inputs += differ(before.input, after.input)
    now, had_outage = _parse(after.scores), _had_outage(after)
    found.candidate_outages += had_outage
    for name, value in _parse(before.scores).items():
        series = found.series[name]
        if name not in now:
            found.no_longer_scored[name] += 1
            series.lost.append(value)
            continue
        if had_outage:
            series.lost_to_outage += value - now[name]
        series.positions.append(after.position)
        series.before.append(value)
        series.after.append(now[name])
        if cluster_by:
            series.clusters.append(tuple(metadata_values(after.metadata, cluster_by)) or after.key)


def _add_change(
    found: Pairing, before: CaseColumns, after: CaseColumns, old: RunRecord, new: RunRecord
) -> None:
    marks_before, marks_after = _parse(before.marks or "{}"), _parse(after.marks or "{}")
    found.baseline_task_errors += "task_error" in marks_before
    found.candidate_task_errors += "task_error" in marks_after
    was, now = _parse(before.scores), _parse(after.scores)
    aside = (*old.state.diagnostics, *new.state.diagnostics)
    shared = [name for name in now if name in was and name not in aside]
    if not shared or (was == now and before.status == after.status):
        return
    same_scorers = (
        old.scorers.keys() == new.scorers.keys()
        and was.keys() == now.keys()
        and set(old.state.diagnostics) == set(new.state.diagnostics)
    )
    if same_scorers and "scorer_errors" not in marks_before and "scorer_errors" not in marks_after:
        passed_before, passed_after = before.status == "passed", after.status == "passed"
    else:
        # The statuses rest on different scorers, so only the shared ones can say.
        passed_before, passed_after = _reaches(was, shared, old), _reaches(now, shared, new)
    delta = sum(now[name] - was[name] for name in shared)
    if passed_before != passed_after:
        found.changes["fixed" if passed_after else "broken"].extend((before.position, after.position))
    elif abs(delta) > TOLERANCE:
        found.changes["better" if delta > 0 else "worse"].extend((before.position, after.position))


def _reaches(scores: dict[str, float], names: list[str], record: RunRecord) -> bool:
    return all(scores[name] >= record.scorers[name].threshold - TOLERANCE for name in names)


class _Keyed(Protocol):
    @property
    def key(self) -> Any: ...


_Row = TypeVar("_Row", bound=_Keyed)


def matched(before: Iterator[_Row], after: Iterator[_Row]) -> Iterator[tuple[_Row | None, _Row | None]]:
    """Joins two lists that are sorted by `key`. A row that only one has comes with None."""
    old, new = next(before, None), next(after, None)
    while old or new:
        if old and new and old.key == new.key:
            yield old, new
            old, new = next(before, None), next(after, None)
        elif old and (not new or old.key < new.key):
            yield old, None
            old = next(before, None)
        else:
            yield None, new
            new = next(after, None)


def differ(before: str | None, after: str | None) -> bool:
    """Whether two stored JSON texts, either of which may be absent, hold different values."""
    if before == after:
        return False
    return before is None or after is None or canonical(json.loads(before)) != canonical(json.loads(after))


def pooled(rows: Sequence[Iterator[CaseColumns]], weights: Sequence[int]) -> Iterator[CaseColumns]:
    """Runs of one version on the same cases, as one run with their mean scores. The first gives all else."""
    for first, *others in zip(*rows, strict=True):
        scores = {}
        sound = [
            (_parse(row.scores), weight)
            for row, weight in zip((first, *others), weights, strict=True)
            if row is first or not _had_outage(row)
        ]
        for name in _parse(first.scores):
            found = [(values[name], weight) for values, weight in sound if name in values]
            scores[name] = sum(value * weight for value, weight in found) / sum(weight for _, weight in found)
        yield first._replace(scores=json.dumps(scores))
