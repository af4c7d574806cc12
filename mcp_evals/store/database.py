"""Opens the history, safely for several processes at once, and explains SQLite's failures."""

import errno
import json
import os
import re
import sqlite3
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from mcp_evals.store import schema
from mcp_evals.support.errors import StoreError, UsageError
from mcp_evals.support.redaction import redact_all
from mcp_evals.support.storable import encode, valid_text


def timestamp(moment: datetime | float | None = None) -> str:
    """UTC in a form that sorts as text and that SQLite's date functions read."""
    if not isinstance(moment, datetime):
        moment = datetime.now(UTC) if moment is None else datetime.fromtimestamp(moment, UTC)
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def make_folder(folder: Path) -> None:
    """Create a folder for our files. One that we create ignores itself in git."""
    created = not folder.is_dir()
    folder.mkdir(parents=True, exist_ok=True)
    if created or (folder.name == ".mcp-evals" and not (folder / ".gitignore").exists()):
        (folder / ".gitignore").write_text("*\n")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
        raise
    except (sqlite3.Error, OSError) as problem:
        raise StoreError(explain(path, problem)) from problem


def explain(path: Path, problem: Exception) -> str:
    code = getattr(problem, "sqlite_errorname", "") or ""
    full = getattr(problem, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    if full or code.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
        return f"Cannot write {path}: the disk is full or failing ({problem}). Free some space and try again."
    if code.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
        return (
            f"{path} is damaged ({problem}) and was left as it is. Move it aside to start afresh; "
            "the .recover command of the sqlite3 shell may salvage it."
        )
    if code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
        return f"{path} is locked by another program. Close any open transaction on it and try again."
    if any(words in str(problem) for words in ("no such table", "no such column", "has no column")):
        return (
            f"Cannot use {path} ({problem}). If an earlier release wrote it, upgrade it: run `mcp-evals "
            "history` with the full mcp-evals, or install sqlite-utils beside mcp-evals-slim."
        )
    return (
        f"Cannot use {path} ({problem}). Name a writable project folder with --project or "
        "MCP_EVALS_PROJECT, or move the history with the store setting in mcp-evals.toml."
    )


class History:
    """One connection to the history. Reading a history that does not exist creates nothing."""

    def __init__(self, path: Path, *, create: bool = False, patience: float = 60, package: str = "") -> None:
        """`package` is the reader's place within the monorepo whose history this is."""
        self.path = path
        self.package = package
        self.exists = create or path.exists()
        with explained(path):
            if create:
                make_folder(path.parent)
            if self.exists and not create and not os.access(path.parent, os.W_OK):
                self.connection = schema.read_only(path)
                return
            self.connection = sqlite3.connect(
                path if self.exists else ":memory:",
                timeout=patience,
                isolation_level=None,
                check_same_thread=False,
            )
            try:
                if self.exists:
                    schema.bring_up_to_date(self.connection, path, patience)
                else:
                    schema.create(self.connection)
                self.connection.execute("PRAGMA synchronous = NORMAL")
            except BaseException:
                self.connection.close()
                raise

    @classmethod
    def in_memory(cls) -> Self:
        return cls(Path(os.devnull, "nowhere"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.connection.close()

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """A transaction that takes the write lock first, since a later upgrade to it cannot wait."""
        if self.connection.in_transaction:
            yield self.connection
            return
        with explained(self.path):
            self.connection.execute("BEGIN IMMEDIATE")
            try:
                yield self.connection
                self.connection.commit()
            finally:
                if self.connection.in_transaction:
                    self.connection.rollback()

    @contextmanager
    def reading(self) -> Iterator[None]:
        """One view for several queries, while a live run goes on writing."""
        with explained(self.path):
            self.connection.execute("BEGIN")
        try:
            yield
        finally:
            self.connection.rollback()

    def tuples(self, sql: str, parameters: Sequence[Any] = ()) -> Iterator[tuple[Any, ...]]:
        with explained(self.path):
            yield from self.connection.execute(sql, _bindable(parameters))

    def value(self, sql: str, parameters: Sequence[Any] = ()) -> Any:
        with explained(self.path):
            row = self.connection.execute(sql, _bindable(parameters)).fetchone()
        return row[0] if row else None

    def records(
        self, sql: str, parameters: Sequence[Any] = (), decode: Sequence[str] = ()
    ) -> Iterator[dict[str, Any]]:
        """Rows as dicts. Columns named in `decode` are parsed as JSON, or left out where they are NULL."""
        with explained(self.path):
            cursor = self.connection.execute(sql, _bindable(parameters))
            names = [column[0] for column in cursor.description]
            for row in cursor:
                record = dict(zip(names, row, strict=True))
                for name in decode:
                    if (text := record.pop(name, None)) is not None:
                        record[name] = json.loads(text)
                yield record

    def insert(self, table: str, record: Mapping[str, Any], json_columns: Sequence[str] = ()) -> int:
        columns, marks = ", ".join(record), ", ".join("?" * len(record))
        with self.writing() as connection:
            values = column_values(record, json_columns)
            return (
                connection.execute(f"INSERT INTO {table} ({columns}) VALUES ({marks})", values).lastrowid or 0
            )


def column_values(record: Mapping[str, Any], json_columns: Sequence[str]) -> list[Any]:
    """A record's values as they are stored: redacted, and encoded where the column holds JSON."""
    clean = redact_all(dict(record))
    return _bindable(
        [encode(v) if name in json_columns and v is not None else v for name, v in clean.items()]
    )


def _bindable(values: Sequence[Any]) -> list[Any]:
    return [valid_text(value) if isinstance(value, str) else value for value in values]


def matching(search: str) -> str:
    """The operator that finds a text in capitals or not. LIKE is the quicker, but knows only ASCII's."""
    return "LIKE ? ESCAPE '!'" if search.isascii() else "GLOB ?"


def pattern_for(search: str, *, in_json: bool = True) -> str:
    """What `matching` takes in order to find a text anywhere in a column."""
    if len(search) > 5000:
        raise UsageError("A search is at most 5,000 characters. Search for a part of that text.")
    text = json.dumps(search, ensure_ascii=False)[1:-1] if in_json else search
    if search.isascii():
        return "%" + re.sub("[!%_]", r"!\g<0>", text) + "%"
    forms = ({form for form in (sign, sign.lower(), sign.upper()) if len(form) == 1} for sign in text)
    return "*" + "".join("^" if one == {"^"} else f"[{''.join(one)}]" for one in forms) + "*"


class Conditions:
    """Builds a WHERE clause from the filters that were given."""

    def __init__(self) -> None:
        self._clauses: list[str] = []
        self.parameters: list[Any] = []

    def add(self, clause: str, value: Any) -> Self:
        """Every `?` of the clause receives the value. None and "" add nothing."""
        if value is not None and value != "":
            self._clauses.append(f"({clause})")
            self.parameters += [value] * clause.count("?")
        return self

    def among(self, column: str, values: Collection[Any] | None) -> Self:
        """None adds nothing, and an empty collection admits no row."""
        listed = None if values is None else json.dumps(list(values))
        return self.add(f"{column} IN (SELECT value FROM json_each(?))", listed)

    def within(self, column: str, table: str, other: "Conditions") -> Self:
        """The column's value must be that of a row of the table which meets the other conditions."""
        self._clauses.append(f"{column} IN (SELECT {column} FROM {table} WHERE {other})")
        self.parameters += other.parameters
        return self

    def containing(self, columns: Sequence[str], text: str) -> Self:
        """Any of the columns must hold the text, as it is or within JSON, in capitals or not."""
        if text:
            matches = (f"{column} {matching(text)} OR {column} {matching(text)}" for column in columns)
            self._clauses.append(f"({' OR '.join(matches)})")
            self.parameters += [pattern_for(text, in_json=False), pattern_for(text)] * len(columns)
        return self

    def __str__(self) -> str:
        return " AND ".join(self._clauses) or "1"
