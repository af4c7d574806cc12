"""Writes to the history in the background. What cannot be written is dropped and counted, never raised."""

import atexit
import logging
import os
import sys
import threading
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Sequence
from typing import Any

from mcp_evals.core.current_settings import current_settings
from mcp_evals.project.settings import Settings
from mcp_evals.store import traces
from mcp_evals.store.database import History
from mcp_evals.support.redaction import redact
from mcp_evals.support.storable import valid_text

log = logging.getLogger("mcp_evals")
_BATCH = 1000
_LOCK_PATIENCE_S = 5

# A table, and its row or a function that makes the row off the application's thread.
Item = tuple[str, Sequence[Any] | Callable[[Settings], Sequence[Any]]]


class Writer:
    def __init__(self) -> None:
        self.flush_interval = 1.0
        self.buffer_size = 20_000
        self.settings: Settings | None = None
        # Work to finish before the last write.
        self.before_exit: list[Callable[[], Any]] = []
        self._reset()
        atexit.register(self._at_exit)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self.dropped: Counter[str] = Counter()
        self._buffer: deque[Item] = deque()
        self._wake = threading.Event()
        self._writing = threading.Lock()
        self._started = False
        self._warned_at = -3600.0
        self._explained: set[str] = set()

    def put(self, item: Item) -> None:
        self.start()
        if len(self._buffer) >= self.buffer_size:
            self.drop(item[0], 1, "the buffer is full; raise buffer_size in init()")
            return
        self._buffer.append(item)
        if len(self._buffer) >= min(_BATCH * 5, self.buffer_size // 2) and not self._wake.is_set():
            self._wake.set()

    def start(self) -> None:
        if not self._started:
            self._started = True
            threading.Thread(target=self._keep_writing, daemon=True, name="mcp-evals traces").start()
            # A child of multiprocessing leaves without running atexit.
            if finalizers := sys.modules.get("multiprocessing.util"):
                finalizers.Finalize(None, self._at_exit, exitpriority=0)

    def drop(self, what: str, count: int, why: object) -> None:
        self.dropped[what] += count
        new = len(self._explained) < 20 and str(why) not in self._explained
        if new or time.monotonic() - self._warned_at > 60:
            self._explained.update([str(why)] * new)
            self._warned_at = time.monotonic()
            log.warning("mcp-evals dropped %s: %s", self._tally(), redact(str(why)))

    def _tally(self) -> str:
        return ", ".join(f"{count:,} {what.replace('_', ' ')}" for what, count in self.dropped.items())

    def _keep_writing(self) -> None:
        while True:
            self._wake.wait(self.flush_interval)
            self._wake.clear()
            self.flush()

    def flush(self) -> None:
        with self._writing:
            items = [self._buffer.popleft() for _ in range(len(self._buffer))]
            written = 0
            try:
                if items:
                    settings = self.settings or current_settings()
                    with History(settings.store_path, create=True, patience=_LOCK_PATIENCE_S) as history:
                        for written in range(0, len(items), _BATCH):
                            traces.write(history, _rows(items[written : written + _BATCH], settings))
                    log.debug("wrote %d records to %s", len(items), settings.store_path)
            except Exception as problem:
                for table, count in Counter(item[0] for item in items[written:]).items():
                    self.drop(table, count, problem)

    def _at_exit(self) -> None:
        for finish in self.before_exit:
            finish()
        self.flush()
        if self.dropped:
            log.warning("mcp-evals dropped %s in all", self._tally())


def _rows(items: list[Item], settings: Settings) -> dict[str, list[Sequence[Any]]]:
    rows: dict[str, list[Sequence[Any]]] = defaultdict(list)
    for table, row in items:
        cells = row(settings) if callable(row) else row
        rows[table].append(
            [valid_text(cell) if type(cell) is str and not cell.isascii() else cell for cell in cells]
        )
    return rows


writer = Writer()
