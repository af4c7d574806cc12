"""The versions of prompts."""

from typing import NamedTuple

from mcp_evals.store.database import History, timestamp
from mcp_evals.support.storable import valid_text


class StoredVersion(NamedTuple):
    """One text of a prompt."""

    number: int
    created_at: str
    note: str | None
    content: str


def add(
    history: History,
    name: str,
    digest: str,
    content: str,
    note: str | None,
    preferred_number: int | None = None,
) -> int:
    """The version's number, which is its old one if the text is known."""
    with history.writing() as connection:
        taken = dict(connection.execute("SELECT hash, number FROM prompt_versions WHERE name = ?", [name]))
        if digest in taken:
            return int(taken[digest])
        free = preferred_number and preferred_number not in taken.values()
        number: int = preferred_number if preferred_number and free else max(taken.values(), default=0) + 1
        connection.execute(
            "INSERT INTO prompt_versions VALUES (?, ?, ?, ?, ?, ?)",
            [name, number, digest, timestamp(), note, valid_text(content)],
        )
    return number


def stored_versions(history: History, name: str) -> list[StoredVersion]:
    """Oldest first."""
    sql = f"SELECT {', '.join(StoredVersion._fields)} FROM prompt_versions WHERE name = ? ORDER BY number"
    return [StoredVersion._make(row) for row in history.tuples(sql, [name])]


def names(history: History) -> list[str]:
    """Of every prompt that has a stored version."""
    return [name for (name,) in history.tuples("SELECT DISTINCT name FROM prompt_versions ORDER BY name")]
