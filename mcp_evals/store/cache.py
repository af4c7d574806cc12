"""Replies and results worth keeping, in a file of its own. Without it, they are paid for again."""

import hashlib
import json
import os
import re
import sqlite3
import threading
import time
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from mcp_evals.store.database import explained, make_folder, timestamp
from mcp_evals.support.redaction import known_secrets, may_hold_secret
from mcp_evals.support.storable import canonical, encode

_SCHEMA = """CREATE TABLE IF NOT EXISTS entries (
    key TEXT PRIMARY KEY,  -- SHA-256 of all that the value depends on
    kind TEXT NOT NULL,
    created_at TEXT NOT NULL,
    value TEXT NOT NULL    -- JSON
)"""
# Longer than any key. Encrypted reasoning is such a run, and now and then a part of it looks like a key.
_ENCODED_DATA = re.compile(r"[\w+/=-]{400,}", re.ASCII)
# A file's user_version. It is 0 in one that only earlier releases have opened.
_BEGUN_NEW, _UPGRADED = 1, 2
_open: dict[tuple[Path, int], "Cache"] = {}


def cache_key(*parts: Any) -> str:
    """A key that is equal for equal parts."""
    return hashlib.sha256(canonical(parts).encode()).hexdigest()


def _holds_key(text: str) -> bool:
    if not may_hold_secret(text):
        return False
    return any(secret in text for secret in known_secrets()) or may_hold_secret(_ENCODED_DATA.sub("", text))


def _upgrade(connection: sqlite3.Connection) -> None:
    if _origin_of(connection):
        return
    if connection.execute("SELECT 1 FROM entries LIMIT 1").fetchone() is None:
        connection.execute(f"PRAGMA user_version = {_BEGUN_NEW}")
        return
    from mcp_evals.store import stored_credentials

    with connection:
        connection.execute("BEGIN IMMEDIATE")
        stored_credentials.remove_from_cache(connection)
    stored_credentials.erase_old_pages(connection)
    connection.execute(f"PRAGMA user_version = {_UPGRADED}")


def _origin_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


class Cache:
    """Safe across threads. A cache that cannot be read or written only misses."""

    def __init__(self, path: Path) -> None:
        self.path = path
        # Whether an earlier release began the file. It is known once the file has been read.
        self.may_have_old_keys = True
        self._connection: sqlite3.Connection | None = None
        # Reentrant, since the garbage collector may end a stream, and so store it, at any moment.
        self._lock = threading.RLock()

    @classmethod
    def at(cls, path: Path) -> "Cache":
        """This process's one connection to that file."""
        key = (path, os.getpid())
        return _open.get(key) or _open.setdefault(key, cls(path))

    def _connect(self) -> sqlite3.Connection:
        if self._connection is None:
            make_folder(self.path.parent)
            connection = sqlite3.connect(self.path, timeout=5, isolation_level=None, check_same_thread=False)
            for attempt in range(50):
                try:
                    connection.execute("PRAGMA journal_mode = WAL")
                    break
                except sqlite3.OperationalError as problem:
                    # This switch does not wait for another process that is making it too.
                    if attempt == 49 or "locked" not in str(problem):
                        raise
                    time.sleep(0.02)
            connection.execute("PRAGMA synchronous = NORMAL")
            connection.execute(_SCHEMA)
            # Another process may be doing the same, or the file may be read-only.
            with suppress(sqlite3.OperationalError):
                _upgrade(connection)
            self.may_have_old_keys = _origin_of(connection) != _BEGUN_NEW
            self._connection = connection
        return self._connection

    def get(self, key: str) -> Any:
        """None if there is no such entry."""
        with self._lock, suppress(sqlite3.Error, OSError, ValueError):
            row = self._connect().execute("SELECT value FROM entries WHERE key = ?", [key]).fetchone()
            return json.loads(row[0]) if row else None
        return None

    def keys_starting(self, prefix: str) -> set[str]:
        sql = "SELECT key FROM entries WHERE key >= ?1 AND key < ?1 || '~'"
        with self._lock, suppress(sqlite3.Error, OSError):
            return {key for (key,) in self._connect().execute(sql, [prefix])}
        return set()

    def put(self, key: str, kind: str, value: Any) -> bool:
        """False if the value was not kept."""
        text = encode(value)
        # A redacted copy would answer differently from the original, so such a value is not kept at all.
        if _holds_key(text):
            return False
        with self._lock, suppress(sqlite3.Error, OSError):
            self._connect().execute(
                "INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?)", [key, kind, timestamp(), text]
            )
            return True
        return False

    def add_to_list(self, key: str, kind: str, names: Iterable[str]) -> None:
        """In one statement, so that nothing is lost when threads or workers add at the same time."""
        sql = """INSERT OR REPLACE INTO entries SELECT ?1, ?2, ?3, json_group_array(value) FROM (
            SELECT value FROM json_each(?4)
            UNION SELECT item.value FROM entries, json_each(entries.value) AS item WHERE entries.key = ?1
        )"""
        with self._lock, suppress(sqlite3.Error, OSError):
            self._connect().execute(sql, [key, kind, timestamp(), json.dumps(list(names))])

    def rename(self, key: str, new_key: str) -> None:
        with self._lock, suppress(sqlite3.Error, OSError):
            self._connect().execute("UPDATE OR REPLACE entries SET key = ? WHERE key = ?", [new_key, key])

    def put_many(self, entries: Iterable[tuple[str, str, Any]]) -> None:
        """Each is a key, a kind and a value. They are written in one transaction."""
        now = timestamp()
        rows = [(key, kind, now, encode(value)) for key, kind, value in entries]
        rows = [row for row in rows if not _holds_key(row[-1])]
        if not rows:
            return
        with self._lock, suppress(sqlite3.Error, OSError), self._connect() as connection:
            connection.execute("BEGIN IMMEDIATE")
            connection.executemany("INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?)", rows)

    @staticmethod
    def checkpoint(path: Path) -> None:
        """Move what SQLite's log holds into the file itself, so that the file can be copied alone."""
        if path.exists():
            with (
                suppress(sqlite3.Error, OSError),
                closing(sqlite3.connect(path, timeout=1, isolation_level=None)) as connection,
            ):
                _upgrade(connection)
                connection.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def count(self, before: str = "~") -> int:
        """How many entries are older than a timestamp. The default sorts after every timestamp."""
        if not self.path.exists():
            return 0
        with self._lock, explained(self.path):
            return int(
                self._connect()
                .execute("SELECT count(*) FROM entries WHERE created_at < ?", [before])
                .fetchone()[0]
            )

    def clear(self, before: str = "~") -> None:
        if self.path.exists():
            with self._lock, explained(self.path):
                self._connect().execute("DELETE FROM entries WHERE created_at < ?", [before])
                self._connect().execute("VACUUM")
