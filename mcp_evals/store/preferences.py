"""The tables for two runs side by side: what a judge preferred, and what a person did."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from mcp_evals.core.usage import Usage
from mcp_evals.store.database import Conditions, History, column_values
from mcp_evals.store.live import mark_dead
from mcp_evals.store.records import RunStatus

PairOutcome = Literal["win", "loss", "tie", "error"]
Basis = Literal["judge", "flip", "equal", "task_error"]


@dataclass(kw_only=True)
class PreferenceRecord:
    """A row of the preferences table. Its migration describes each column, as for the other rows here."""

    id: str
    eval: str
    baseline: str
    candidate: str
    criterion: str
    model: str
    status: RunStatus = "running"
    message: str | None = None
    started_at: str
    duration_s: float = 0.0
    total: int
    left_out: int
    usage: list[Usage] = field(default_factory=list)


class JudgedPair(NamedTuple):
    """One case's two outputs, and how the candidate's fared."""

    case_id: str
    outcome: PairOutcome
    basis: Basis
    reason: str | None
    baseline_position: int
    candidate_position: int
    baseline_hash: str
    candidate_hash: str
    longer_by: int


class PairLabel(NamedTuple):
    """A person's choice between two outputs."""

    created_at: str
    eval: str
    criterion: str
    case_id: str
    left_hash: str
    right_hash: str
    choice: str
    note: str | None
    number: int | None = None


def save(history: History, record: PreferenceRecord, new_pairs: Iterable[JudgedPair] = ()) -> None:
    """Write the record and add pairs to it, in one transaction."""
    row = vars(record) | {"usage": [usage.to_json() for usage in record.usage]}
    sql = f"INSERT OR REPLACE INTO preferences ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
    with history.writing() as connection:
        connection.execute(sql, column_values(row, ["usage"]))
        for pair in new_pairs:
            history.insert("judged_pairs", {"preference_id": record.id, **pair._asdict()})


def _select(history: History, where: Conditions, limit: int) -> list[PreferenceRecord]:
    sql = f"SELECT * FROM preferences WHERE {where} ORDER BY started_at DESC LIMIT ?"
    found = []
    for row in history.records(sql, [*where.parameters, limit], ["usage"]):
        row["usage"] = [Usage(**usage) for usage in row["usage"]]
        found.append(PreferenceRecord(**row))
    return found


def find(history: History, preference_id: str) -> PreferenceRecord | None:
    """The one with exactly this id."""
    mark_dead(history, "preferences")
    found = _select(history, Conditions().add("id = ?", preference_id), 1) if preference_id else []
    return found[0] if found else None


def search(
    history: History, *, status: str = "", baseline: str = "", candidate: str = "", limit: int = -1
) -> list[PreferenceRecord]:
    """Newest first."""
    mark_dead(history, "preferences")
    where = Conditions().add("status = ?", status).add("baseline = ?", baseline)
    return _select(history, where.add("candidate = ?", candidate), limit)


def pairs_of(history: History, preference_id: str) -> list[JudgedPair]:
    """In the order of the candidate's cases."""
    columns = ", ".join(JudgedPair._fields)
    sql = f"SELECT {columns} FROM judged_pairs WHERE preference_id = ? ORDER BY candidate_position"
    return [JudgedPair._make(row) for row in history.tuples(sql, [preference_id])]


def count_pairs(history: History, preference_id: str) -> int:
    """How many have been judged so far."""
    return int(history.value("SELECT count(*) FROM judged_pairs WHERE preference_id = ?", [preference_id]))


def remove_with_their_runs(history: History) -> None:
    """Remove the judgings of runs that have been removed. People's labels stay."""
    gone = "baseline NOT IN (SELECT id FROM runs) OR candidate NOT IN (SELECT id FROM runs)"
    with history.writing() as connection:
        connection.execute(
            f"DELETE FROM judged_pairs WHERE preference_id IN (SELECT id FROM preferences WHERE {gone})"
        )
        connection.execute(f"DELETE FROM preferences WHERE {gone}")


def add_label(history: History, label: PairLabel) -> None:
    """Store a person's choice under the next number."""
    history.insert("pair_labels", label._asdict())


def labels(history: History, eval: str, criterion: str, *, undone: bool = False) -> list[PairLabel]:
    """The choices that stand, or else those that were taken back. Oldest first."""
    columns = ", ".join(PairLabel._fields)
    where = "eval = ? AND criterion = ? AND (choice = 'undone') = ?"
    sql = f"SELECT {columns} FROM pair_labels WHERE {where} ORDER BY number"
    return [PairLabel._make(row) for row in history.tuples(sql, [eval, criterion, undone])]


def undo_label(history: History, label: PairLabel) -> None:
    """Take back a person's choice. Its row stays, for the sake of its note."""
    with history.writing() as connection:
        connection.execute("UPDATE pair_labels SET choice = 'undone' WHERE number = ?", [label.number])
