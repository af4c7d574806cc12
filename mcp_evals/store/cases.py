"""The cases table: one row for each finished case, with all of its trials.

Held-out cases are left out of whatever is read, unless `part` asks for them.
"""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from mcp_evals.store.database import Conditions, History, matching, pattern_for
from mcp_evals.store.records import CaseMarks, CaseRecord, CaseRow, Part, TrialRecord
from mcp_evals.support.errors import NotFoundError
from mcp_evals.support.text import listing, show

STATUSES = ("failed", "errored", "passed", "skipped")
# The orders of a page. The first puts failures first.
ORDERS = {"failures": "position", "slowest": "duration_s DESC", "costliest": "cost_usd DESC"}

_COLUMNS = ", ".join(CaseRow._fields)
_INSERT = f"INSERT OR REPLACE INTO cases (run_id, {_COLUMNS}) VALUES (?{', ?' * len(CaseRow._fields)})"
_SELECT = f"SELECT {_COLUMNS} FROM cases"
# An index answers this. The column itself lies behind the long ones, and is slow to reach.
_HELD_OUT = "SELECT position FROM cases WHERE run_id = ? AND held_out"
_MENTIONS = (
    "".join(f"{column} {{matches}} OR " for column in ("id", "cause", "input", "expected", "metadata"))
    # The cheap test on the whole text spares most rows the walk, which keeps our own keys from matching.
    + "(trials {matches} AND EXISTS (SELECT 1 FROM json_tree(trials) "
    "WHERE (fullkey LIKE '$[%].output%' OR key IN ('reason', 'error', 'captured')) "
    "AND atom IS NOT NULL AND json_quote(atom) {matches}))"
)


def write(history: History, run_id: str, rows: Iterable[CaseRow]) -> None:
    """Store rows in one transaction. A row replaces the one at its position, so none counts twice."""
    with history.writing() as connection:
        connection.executemany(_INSERT, ((run_id, *row) for row in rows))


def _of_run(history: History, run_id: str, part: Part) -> Conditions:
    where = Conditions().add("run_id = ?", run_id)
    if part == "held_out":
        return where.add(f"position IN ({_HELD_OUT})", run_id)
    if part == "shown" and history.value(f"SELECT EXISTS ({_HELD_OUT})", [run_id]):
        return where.add(f"position NOT IN ({_HELD_OUT})", run_id)
    return where


def held_out(history: History, run_id: str) -> set[int]:
    """The positions of a run's held-out cases."""
    return {position for (position,) in history.tuples(_HELD_OUT, [run_id])}


def held_out_repeats(history: History, run_id: str) -> set[int]:
    """The positions of the held-out cases whose input a shown case has too."""
    shown = "SELECT input FROM cases WHERE run_id = ? AND NOT held_out"
    return {position for (position,) in history.tuples(f"{_HELD_OUT} AND input IN ({shown})", [run_id] * 2)}


def columns(
    history: History,
    run_id: str,
    *names: str,
    status: str = "",
    trials_hold: str = "",
    order: str = "position",
    part: Part = "shown",
) -> Iterator[tuple[Any, ...]]:
    """Some raw columns of a run's cases, in order."""
    where = _of_run(history, run_id, part).add("status = ?", status).add("instr(trials, ?)", trials_hold)
    return history.tuples(
        f"SELECT {', '.join(names)} FROM cases WHERE {where} ORDER BY {order}", where.parameters
    )


class FirstOutput(NamedTuple):
    """A case's expected value, with the output and the error of its first trial."""

    expected: Any
    output: Any
    error: str | None


def first_outputs(history: History, run_id: str, part: Part = "shown") -> Iterator[FirstOutput]:
    """Of each case that has an expected value and was not skipped."""
    first = "json_extract(trials, '$[0].output', '$[0].error')"
    for status, expected, found in columns(history, run_id, "status", "expected", first, part=part):
        if expected is not None and status != "skipped":
            yield FirstOutput(json.loads(expected), *json.loads(found))


class ScoredOutputs(NamedTuple):
    """A case's key, and then as JSON its scores, each trial's output and all else that scorers see."""

    key: str | int
    scores: str
    outputs: str
    expected: str | None
    metadata: str | None
    input: str


def scored_outputs(history: History, run_id: str, key: str) -> Iterator[ScoredOutputs]:
    """In the order of `key`, which is id or position."""
    parts = "json_extract(value, '$.output', '$.error', '$.skipped')"
    outputs = f"(SELECT json_group_array({parts}) FROM json_each(trials))"
    return map(
        ScoredOutputs._make,
        columns(history, run_id, key, "scores", outputs, "expected", "metadata", "input", order=key),
    )


def counts(history: History, run_id: str, part: Part = "shown") -> dict[str, int]:
    """How many cases have each status."""
    where = _of_run(history, run_id, part)
    found = history.tuples(
        f"SELECT status, count(*) FROM cases WHERE {where} GROUP BY status", where.parameters
    )
    return dict.fromkeys(STATUSES, 0) | dict(found)


def _decoded(columns: tuple[Any, ...]) -> CaseRecord:
    row = CaseRow._make(columns)
    return CaseRecord(
        position=row.position,
        id=row.id,
        status=row.status,
        cause=row.cause,
        duration_s=row.duration_s,
        cost_usd=row.cost_usd,
        held_out=bool(row.held_out),
        scores=json.loads(row.scores),
        marks=CaseMarks.from_json(json.loads(row.marks or "{}")),
        facts=json.loads(row.facts or "{}"),
        metadata=json.loads(row.metadata or "{}"),
        expected=json.loads(row.expected or "null"),
        has_expected=row.expected is not None,
        input=json.loads(row.input),
        trials=[TrialRecord.from_json(trial) for trial in json.loads(row.trials)],
    )


def everything(history: History, run_id: str, part: Part = "shown") -> Iterator[CaseRecord]:
    """A run's cases in full, in the order of its data."""
    return map(_decoded, columns(history, run_id, *CaseRow._fields, part=part))


def at(history: History, run_id: str, position: int) -> CaseRecord:
    """The case at a position, whether or not it is held out."""
    (found,) = history.tuples(f"{_SELECT} WHERE run_id = ? AND position = ?", [run_id, position])
    return _decoded(found)


def page(
    history: History,
    run_id: str,
    *,
    status: str = "",
    search: str = "",
    among: Collection[str] | None = None,
    sort: str = "",
    limit: int = -1,
    offset: int = 0,
    part: Part = "shown",
) -> tuple[list[CaseRecord], int]:
    """Some cases, and how many match in all. `status` may also be `flaky`, and `among` holds ids."""
    found: list[CaseRecord] = []
    total, sort = 0, sort or "failures"
    # One query for each status puts failures first with no sorting.
    wanted = (status,) if status in STATUSES else STATUSES if sort == "failures" else ("",)
    for one_status in wanted:
        where = _of_run(history, run_id, part).add("status = ?", one_status).among("id", among)
        where.add(_MENTIONS.format(matches=matching(search)), search and pattern_for(search))
        where.add("json_extract(marks, ?)", "$.flaky" if status == "flaky" else None)
        sql = f"SELECT position FROM cases WHERE {where} ORDER BY {ORDERS[sort]}"
        start = max(offset - total, 0)
        room = limit - len(found) if limit >= 0 else -1
        if search or status == "flaky":
            # These conditions read whole rows, so one pass both counts and finds.
            matches = [position for (position,) in history.tuples(sql, where.parameters)]
            total += len(matches)
            positions = matches[start : start + room if room >= 0 else None]
        else:
            total += history.value(f"SELECT count(*) FROM cases WHERE {where}", where.parameters)
            rows = history.tuples(f"{sql} LIMIT ? OFFSET ?", [*where.parameters, room, start])
            positions = [position for (position,) in rows]
        found += [at(history, run_id, position) for position in positions]
    return found, total


def resolve(history: History, run_id: str, name: str, part: Part = "shown") -> CaseRecord:
    """The case that an id or a unique prefix names."""
    where = _of_run(history, run_id, part)
    sql = f"SELECT id, position FROM cases WHERE {where} AND instr(id, ?) = 1 ORDER BY id != ? LIMIT 6"
    positions = dict(history.tuples(sql, [*where.parameters, name, name]))
    if not positions:
        raise NotFoundError(f"Run {run_id} has no case {show(name)}. Its results list the ids.")
    shortest, *others = sorted(positions, key=len)
    # Repeats of an input carry its id with a suffix, and do not make a prefix of it ambiguous.
    if shortest != name and not all(other.startswith(shortest + "-") for other in others):
        raise NotFoundError(f"{show(name)} starts several cases: {listing(positions)}. Give more of it.")
    return at(history, run_id, positions[shortest])


def reposition(history: History, run_id: str, positions: Mapping[int, int]) -> None:
    """Move every case of a run from its old position to a new one."""
    with history.writing() as connection:
        moves = ((-new - 1, run_id, old) for old, new in positions.items())
        connection.executemany("UPDATE cases SET position = ? WHERE run_id = ? AND position = ?", moves)
        connection.execute("UPDATE cases SET position = -position - 1 WHERE run_id = ?", [run_id])
