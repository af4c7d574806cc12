"""The draws table: cases that were picked at random for a person to label."""

from typing import NamedTuple

from mcp_evals.store.database import History


class Draw(NamedTuple):
    """A row of the table. Its migration describes each column."""

    eval: str
    scorer: str
    version: str
    population: str
    run_id: str
    case_id: str
    output_hash: str
    passed: bool | None
    feedback: int | None
    carried: bool = False
    number: int | None = None


_SELECT = f"SELECT {', '.join(Draw._fields)} FROM draws"


def add(history: History, draw: Draw) -> None:
    """Store a draw under the next number."""
    history.insert("draws", draw._replace(number=None)._asdict())


def for_judge(history: History, eval: str, scorer: str, version: str) -> list[Draw]:
    """All that were drawn for this version of a judge, oldest first."""
    sql = f"{_SELECT} WHERE eval = ? AND scorer = ? AND version = ? ORDER BY number"
    return [Draw._make(row) for row in history.tuples(sql, [eval, scorer, version])]


def remove(history: History, draw: Draw) -> None:
    """Take back a draw, with the copies that carried its verdict to other sets of cases."""
    with history.writing() as connection:
        connection.execute("DELETE FROM draws WHERE number = ? OR feedback = ?", [draw.number, draw.feedback])
