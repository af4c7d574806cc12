"""Gives runs of equal code and settings the same version, whatever their commit, branch or time."""

import hashlib
import json
import os
from collections.abc import Callable
from functools import lru_cache
from itertools import islice
from pathlib import Path

from mcp_evals.project.git import files_of
from mcp_evals.project.root import is_dotenv
from mcp_evals.store import runs, snapshots
from mcp_evals.store.records import RunRecord
from mcp_evals.versions.archive import Archive
from mcp_evals.versions.differences import code_changes
from mcp_evals.versions.snapshot import COUNTING, Snapshot, may_be_read_unseen

_ID_LENGTH = 12


def version_of(archive: Archive, run: RunRecord, snapshot: Snapshot, task: str | None) -> str:
    """`task` is a hash of the task itself, for a script that may hold several.

    Two keys find an earlier run of it. One is of the files that count, and ignores an edit to the README.
    The other is of all files, and ignores that a run of fewer cases read fewer of them.
    """
    settings = [run.eval, run.file, run.flags, run.prompts, run.state.settings, snapshot.task, task]
    of_counting = _hash(settings, _sum_of(archive, snapshot, snapshot.counts, everything=snapshot.had_help))
    of_all = _hash(
        settings, _sum_of(archive, snapshot, lambda name: _is_code(snapshot, name), everything=True)
    )
    dotenv = {
        name: state.id
        for name, state in snapshot.files.items()
        if is_dotenv(name)
        and state.mode
        and name not in (run.state.dotenv or ())
        and state.role == "application"
    }
    keys = [_hash(key, run.state.dotenv, dotenv) for key in (of_counting, of_all)]
    found = (
        one for one in snapshots.versions_with(archive.history, keys) if _is_same(archive, one, run, snapshot)
    )
    # A version is exported, so it tells nothing of .env, whose hash would let a reader test guesses at it.
    version = next(found, None) or _unused(archive, of_counting[:_ID_LENGTH])
    snapshots.add_keys(archive.history, version, keys)
    return version


def _is_code(snapshot: Snapshot, name: str) -> bool:
    return name not in snapshot.files or snapshot.files[name].role in (*COUNTING, "unread")


def _is_same(archive: Archive, version: str, run: RunRecord, snapshot: Snapshot) -> bool:
    """A run of all cases knows best which files count."""
    recent = list(islice(runs.of_version(archive.history, version, run.eval, run.file), 20))
    fullest = max(recent, key=lambda one: one.scope == "all" and one.status == "completed", default=None)
    other = archive.of_run(fullest) if fullest else None
    return other is not None and not code_changes(archive, other, snapshot)


def _unused(archive: Archive, version: str) -> str:
    while snapshots.is_taken(archive.history, version) or not version.strip("0123456789e"):
        version = os.urandom(_ID_LENGTH // 2).hex()
    return version


def _sum_of(archive: Archive, snapshot: Snapshot, counts: Callable[[str], bool], *, everything: bool) -> int:
    """A sum of hashes, so that only the files that differ from the commit need a look."""
    committed = archive.committed(snapshot) or {}
    total = _sum_of_commit(archive.top, snapshot.commit, everything) if committed and snapshot.commit else 0
    for name, state in snapshot.files.items():
        if name in committed and (everything or may_be_read_unseen(name)) and not is_dotenv(name):
            total -= _number(name, *committed[name])
        if state.mode and counts(name) and not is_dotenv(name):
            total += _number(name, *state.content)
    return total


@lru_cache(maxsize=8)
def _sum_of_commit(top: Path, commit: str, everything: bool) -> int:
    files = files_of(top, commit) or {}
    return sum(
        _number(name, *entry)
        for name, entry in files.items()
        if (everything or may_be_read_unseen(name)) and not (".env" in name and is_dotenv(name))
    )


def _number(name: str, mode: str, content: str) -> int:
    return int.from_bytes(hashlib.sha256(os.fsencode(f"{name}\0{mode}{content}")).digest())


def _hash(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]
