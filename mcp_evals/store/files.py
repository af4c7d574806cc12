"""Removes the kept files that no stored case holds any more."""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from mcp_evals.core.file_store import FileStore
from mcp_evals.store.database import History, explained

_CASE_COLUMNS = ("input", "expected", "metadata", "trials")
# The backslashes allow for a reference inside text that was cut.
_REFERENCE = re.compile(r'\$file\\*":\\*"([0-9a-f]{64})')
# File systems round the time of a change, FAT by as much as this.
_CLOCK_SLACK_S = 2


def remove_unused(history: History) -> int:
    """Return how many were removed. Whatever a live run may be about to refer to stays."""
    folder = FileStore(history.path).folder
    if not folder.is_dir():
        return 0
    with explained(history.path):
        # The order matters. A run that begins later touches the files that it uses, and one that ends
        # later has either been seen live, or has stored its rows before they are read.
        touched = {path: _touched(path) for path in folder.iterdir()}
        live_since = history.value("SELECT min(started_at) FROM runs WHERE status = 'running'")
        used = _in_use(history)
        removed = 0
        for path, moment in touched.items():
            is_new = live_since and moment >= datetime.fromisoformat(live_since).timestamp() - _CLOCK_SLACK_S
            if path.name not in used and not is_new and _touched(path) == moment:
                path.unlink(missing_ok=True)
                removed += 1
    if not live_since:
        with suppress(OSError):
            folder.rmdir()
    return removed


def _touched(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except FileNotFoundError:
        return 0.0


def _in_use(history: History) -> set[str]:
    used: set[str] = set()
    for column in _CASE_COLUMNS:
        for (text,) in history.tuples(f"SELECT {column} FROM cases WHERE instr({column}, '$file')"):
            used.update(_REFERENCE.findall(text))
    return used
