"""The tables behind versions: lists of files, the keys that find a version again, and undos."""

import hashlib
import json
import os
import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from mcp_evals.store.database import History, timestamp
from mcp_evals.support.errors import StoreError


class StoredSnapshot(NamedTuple):
    about: dict[str, Any]
    files: dict[str, list[Any]]


def save(history: History, about: Mapping[str, Any], files: Mapping[str, Any]) -> str:
    """Its id. The files are stored in parts, so that a one-line edit adds one part and not the whole list."""
    count = 1 if len(files) <= 16 else 16 if len(files) <= 1000 else 128
    parts: dict[int, dict[str, Any]] = defaultdict(dict)
    for name, state in files.items():
        parts[zlib.crc32(ascii(name).encode()) % count][name] = state
    with history.writing():
        return _put(history, {**about, "parts": sorted(_put(history, part) for part in parts.values())})


def _put(history: History, value: Mapping[str, Any]) -> str:
    # Not through History.insert, whose redaction could change a file's name.
    text = json.dumps(value, sort_keys=True, separators=(",", ":")).encode()
    name = hashlib.sha256(text).hexdigest()[:24]
    if not history.value("SELECT 1 FROM snapshots WHERE id = ?", [name]):
        history.value("INSERT INTO snapshots VALUES (?, ?)", [name, zlib.compress(text)])
    return name


def _get(history: History, name: str) -> Any:
    content = history.value("SELECT content FROM snapshots WHERE id = ?", [name])
    if content is None:
        raise StoreError(f"{history.path} has lost a run's list of files. Remove the run with clean.")
    return json.loads(zlib.decompress(content))


def load(history: History, name: str) -> StoredSnapshot:
    about = _get(history, name)
    return StoredSnapshot(
        about, {file: state for part in about.pop("parts") for file, state in _get(history, part).items()}
    )


def versions_with(history: History, keys: Iterable[str]) -> list[str]:
    found = (
        row for key in keys for row in history.tuples("SELECT version FROM version_keys WHERE key = ?", [key])
    )
    return list(dict.fromkeys(version for (version,) in found))


def is_taken(history: History, version: str) -> bool:
    return bool(history.value("SELECT 1 FROM runs WHERE version = ?", [version]))


def add_keys(history: History, version: str, keys: Iterable[str]) -> None:
    with history.writing() as connection:
        connection.executemany(
            "INSERT OR IGNORE INTO version_keys VALUES (?, ?)", [(key, version) for key in keys]
        )


def add_undo(history: History, snapshot: str, worktree: str | None) -> str:
    """Its name, once it is surely on the disk."""
    name = f"undo-{os.urandom(3).hex()}"
    history.value("PRAGMA synchronous = FULL")
    history.insert(
        "undos", {"name": name, "snapshot": snapshot, "worktree": worktree, "created_at": timestamp()}
    )
    return name


def undos(history: History, worktree: str | None) -> dict[str, str]:
    """The snapshot of each undo of a checkout by its name, newest first."""
    return dict(
        history.tuples(
            "SELECT name, snapshot FROM undos WHERE worktree IS ? ORDER BY number DESC", [worktree]
        )
    )


def remove_undos(history: History, before: str) -> None:
    with history.writing() as connection:
        connection.execute("DELETE FROM undos WHERE created_at < ?", [before])


def remove_unused(history: History) -> list[str]:
    """Remove what no run or undo needs, and return the ids of the snapshots that are left."""
    with history.writing() as connection:
        needed = "SELECT snapshot FROM runs WHERE snapshot NOT NULL UNION SELECT snapshot FROM undos"
        kept = [name for (name,) in history.tuples(needed)]
        used = {*kept, *(part for name in kept for part in _get(history, name)["parts"])}
        unused = [row for row in history.tuples("SELECT id FROM snapshots") if row[0] not in used]
        connection.executemany("DELETE FROM snapshots WHERE id = ?", unused)
        connection.execute(
            "DELETE FROM version_keys WHERE version NOT IN (SELECT version FROM runs WHERE version NOT NULL)"
        )
    return kept
