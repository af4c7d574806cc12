"""The cases table: one row for each finished case, with all of its trials."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from mcp_evals.core.errors import NotFoundError, UsageError
from mcp_evals.core.text import listing, show
from mcp_evals.store.database import Conditions, History
from mcp_evals.store.records import CaseMarks, CaseRecord, CaseRow, TrialRecord

STATUSES = ("failed", "errored", "passed", "skipped")

_COLUMNS = ", ".join(CaseRow._fields)
_INSERT = f"INSERT OR REPLACE INTO cases (run_id, {_COLUMNS}) VALUES (?{', ?' * len(CaseRow._fields)})"
_SELECT = f"SELECT {_COLUMNS} FROM cases"
_MATCHES = "LIKE ? ESCAPE '!'"
_MENTIONS = (
    "".join(f"{column} {_MATCHES} OR " for column in ("id", "cause", "input", "expected", "metadata"))
    # The cheap test on the whole text spares most rows the walk, which keeps our own keys from matching.
    + f"(trials {_MATCHES} AND EXISTS (SELECT 1 FROM json_tree(trials) "
    "WHERE (fullkey LIKE '$[%].output%' OR key IN ('reason', 'error', 'captured')) "
    f"AND atom IS NOT NULL AND json_quote(atom) {_MATCHES}))"
)


def write(history: History, run_id: str, rows: Iterable[CaseRow]) -> None:
    """Store rows in one transaction. A row replaces the one at its position, so none counts twice."""
    with history.writing() as connection:
        connection.executemany(_INSERT, ((run_id, *row) for row in rows))


def columns(
    history: History, run_id: str, *names: str, status: str = "", order: str = "position"
) -> Iterator[tuple[Any, ...]]:
    """Some raw columns of a run's cases, in order."""
    where = Conditions().add("run_id = ?", run_id).add("status = ?", status)
    return history.tuples(
        f"SELECT {', '.join(names)} FROM cases WHERE {where} ORDER BY {order}", where.parameters
    )


def first_outputs(history: History, run_id: str) -> Iterator[tuple[Any, ...]]:
    """Each judged case's expectation as JSON, with the output and the error of its first trial."""
    sql = (
        "SELECT expected, json_extract(trials, '$[0].output', '$[0].error') FROM cases WHERE run_id = ? AND "
        "expected IS NOT NULL AND status != 'skipped'"
    )
    return ((expected, *json.loads(first)) for expected, first in history.tuples(sql, [run_id]))


def counts(history: History, run_id: str) -> dict[str, int]:
    found = history.tuples("SELECT status, count(*) FROM cases WHERE run_id = ? GROUP BY status", [run_id])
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


def everything(history: History, run_id: str) -> Iterator[CaseRecord]:
    return map(_decoded, history.tuples(f"{_SELECT} WHERE run_id = ? ORDER BY position", [run_id]))


def at(history: History, run_id: str, position: int) -> CaseRecord:
    (columns,) = history.tuples(f"{_SELECT} WHERE run_id = ? AND position = ?", [run_id, position])
    return _decoded(columns)


def page(
    history: History, run_id: str, *, status: str = "", search: str = "", limit: int = -1, offset: int = 0
) -> tuple[list[CaseRecord], int]:
    """Cases with failures first, and how many match in all. `status` may also be `flaky`."""
    found: list[CaseRecord] = []
    total = 0
    wanted = (status,) if status in STATUSES else STATUSES
    for part in wanted:
        where = Conditions().add("run_id = ?", run_id).add("status = ?", part)
        where.add(_MENTIONS, search and _pattern(search))
        where.add("json_extract(marks, ?)", "$.flaky" if status == "flaky" else None)
        sql = f"SELECT position FROM cases WHERE {where} ORDER BY position"
        start, room = max(offset - total, 0), limit - len(found) if limit >= 0 else -1
        if search or status == "flaky":
            matches = [position for (position,) in history.tuples(sql, where.parameters)]
            total += len(matches)
            positions = matches[start : start + room if room >= 0 else None]
        else:
            total += history.value(f"SELECT count(*) FROM cases WHERE {where}", where.parameters)
            positions = [
                row[0] for row in history.tuples(f"{sql} LIMIT ? OFFSET ?", [*where.parameters, room, start])
            ]
        found += [at(history, run_id, position) for position in positions]
    return found, total


def _pattern(search: str) -> str:
    if len(search) > 5000:
        raise UsageError("A search is at most 5,000 characters. Search for a part of that text.")
    return "%" + re.sub("[!%_]", r"!\g<0>", json.dumps(search, ensure_ascii=False)[1:-1]) + "%"


def resolve(history: History, run_id: str, name: str) -> CaseRecord:
    """The case that an id or a unique prefix names."""
    sql = "SELECT position, id FROM cases WHERE run_id = ?1 AND instr(id, ?2) = 1 ORDER BY id != ?2 LIMIT 6"
    matches = list(history.tuples(sql, [run_id, name]))
    if not matches:
        raise NotFoundError(f"Run {run_id} has no case {show(name)}. Its results list the ids.")
    first, *others = sorted(matches, key=lambda match: len(match[1]))
    # Repeats of an input carry its id with a suffix, and do not make a prefix of it ambiguous.
    if first[1] != name and not all(other[1].startswith(first[1] + "-") for other in others):
        raise NotFoundError(
            f"{show(name)} starts several cases: {listing(m[1] for m in matches)}. Give more of it."
        )
    return at(history, run_id, first[0])


def reposition(history: History, run_id: str, positions: Mapping[int, int]) -> None:
    """Move every case of a run from its old position to a new one."""
    with history.writing() as connection:
        moves = ((-new - 1, run_id, old) for old, new in positions.items())
        connection.executemany("UPDATE cases SET position = ? WHERE run_id = ? AND position = ?", moves)
        connection.execute("UPDATE cases SET position = -position - 1 WHERE run_id = ?", [run_id])
