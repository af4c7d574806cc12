"""The hashes of files that have been read, so that an unchanged file is not read for run after run."""

import json
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from mcp_evals.versions.contents import Contents

_MOST_REMEMBERED = 200_000
_SAVED_AS = "hashes.json"


class Hashed(NamedTuple):
    """With no mode, there is no such file."""

    mode: str = ""
    id: str = ""
    # None for a large file, which is known by its size and time, and for a submodule.
    sha256: str | None = None
    # As a worker hashes what it reads.
    short: str | None = None

    @property
    def content(self) -> tuple[str, str]:
        return self.mode, self.id


# By path, each with the stamp that the file had.
_remembered: dict[str, tuple[str, Hashed]] = {}


def recall(path: str, stamp: str) -> Hashed | None:
    known = _remembered.get(path)
    return known[1] if known and known[0] == stamp else None


def remember(path: str, stamp: str, about: os.stat_result, found: Hashed) -> None:
    # A second change within one tick of the file system's clock would leave the same stamp.
    tick_ns = 50_000_000 if about.st_ctime_ns % 1_000_000_000 else 2_000_000_000
    is_settled = time.time_ns() - max(about.st_ctime_ns, about.st_mtime_ns) > tick_ns
    if is_settled and len(_remembered) < _MOST_REMEMBERED:
        _remembered[path] = (stamp, found)


def load(contents: Contents) -> None:
    """What an earlier process saved. If that is missing or damaged, the files are read again."""
    if _remembered:
        return
    with suppress(OSError, ValueError, TypeError):
        for path, stamp, found in json.loads((contents.folder / _SAVED_AS).read_bytes()):
            _remembered[path] = (stamp, Hashed(*found))


def save(contents: Contents, paths: Iterable[str]) -> None:
    # The history makes its own folder, and has git ignore it.
    if contents.folder.parent.is_dir():
        known = [(path, *_remembered[path]) for path in paths if path in _remembered]
        with suppress(OSError):
            contents.write(_SAVED_AS, json.dumps(known).encode())
