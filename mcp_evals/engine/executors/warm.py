"""For fronts that run many times: learns which libraries each eval file imports, and loads them ahead."""

import os
import sys
import threading
import time
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path

from mcp_evals.engine.executors.base import Executor, Inbox, Link
from mcp_evals.engine.executors.local import Origin
from mcp_evals.engine.executors.spares import ForkServer, Spare, Standby
from mcp_evals.engine.executors.warm_link import ColdReasons, Lesson, WarmLink
from mcp_evals.project.settings import Settings
from mcp_evals.support import limits
from mcp_evals.support.errors import EvalsError
from mcp_evals.worker.protocol import LibraryImport

Imports = tuple[LibraryImport, ...]
# What a spare was started with, and whether it may fork.
_Key = tuple[Origin, Imports, bool]

_MOST_SPARES = 4
# Code that outdates its preloading this many times in a row will always do so, and is run cold.
_MOST_MISSES = 3


def next_imports(known: Imports, lesson: Lesson) -> Imports:
    """What to preload for a file. It stays as it is where it can, since a change costs a slow start."""
    seen = tuple(lesson.imports)
    if lesson.outdated:
        return seen
    packages = {one.module.partition(".")[0] for one in seen}
    still_used = [one for one in known if not lesson.ran_cases or one.module.partition(".")[0] in packages]
    merged = {(one.module, one.names): one for one in still_used}
    for one in seen:
        # Who makes an import first may differ between a cold worker and a warm one.
        if merged.setdefault((one.module, one.names), one).environment != one.environment:
            merged[one.module, one.names] = one
    return tuple(merged.values())


class WarmExecutor(Executor):
    def __init__(self) -> None:
        # The one that was used last comes last.
        self._spares: dict[_Key, Spare] = {}
        self._imports: dict[Path, Imports] = {}
        self._misses: Counter[Path] = Counter()
        self._reasons: defaultdict[Path, ColdReasons] = defaultdict(ColdReasons)
        self._idle_timer: threading.Timer | None = None
        self._lock = threading.Lock()
        self._closed = False

    def get_ready(self, settings: Settings) -> None:
        with self._lock:
            self._prepare((Origin.of(settings, settings.root), (), _may_fork(settings)))

    def start(self, settings: Settings, file: Path, inbox: Inbox | None = None) -> Link:
        origin = Origin.of(settings, file)
        with self._lock:
            key = (origin, self._imports.get(file, ()), _may_fork(settings))
            spare = self._spares.get(key)
        # Outside the lock, since it may wait for imports.
        asked_at = time.monotonic()
        worker = spare.take() if spare else None
        link = WarmLink(
            worker or origin.start(),
            origin,
            inbox,
            lambda lesson: self._learn(file, key, lesson),
            self._reasons[file],
        )
        link.waited_s = time.monotonic() - asked_at
        return link

    def _learn(self, file: Path, used: _Key, lesson: Lesson) -> None:
        origin, preloaded, may_fork = used
        with self._lock:
            if lesson.outdated:
                self._misses[file] += 1
            elif preloaded:
                self._misses[file] = 0
            imports = next_imports(self._imports.get(file, ()), lesson)
            self._imports[file] = imports if self._misses[file] < _MOST_MISSES else ()
            no_longer_wanted = preloaded and preloaded not in self._imports.values()
            if (lesson.outdated or no_longer_wanted) and used in self._spares:
                self._spares.pop(used).close()
            self._prepare((origin, self._imports[file], may_fork))

    def _prepare(self, key: _Key) -> None:
        if self._closed:
            return
        origin, imports, may_fork = key
        with suppress(OSError, EvalsError):
            spare = self._spares.pop(key, None) or (ForkServer if may_fork else Standby)(origin, imports)
            self._spares[key] = spare
            spare.replenish()
        while len(self._spares) > _MOST_SPARES:
            self._spares.pop(next(iter(self._spares))).close()
        if self._idle_timer:
            self._idle_timer.cancel()
        self._idle_timer = threading.Timer(limits.IDLE_S, self._end_spares)
        self._idle_timer.daemon = True
        self._idle_timer.start()

    def _end_spares(self) -> None:
        with self._lock:
            while self._spares:
                self._spares.popitem()[1].close()

    def close(self) -> None:
        self._closed = True
        self._end_spares()


def _may_fork(settings: Settings) -> bool:
    """macOS cannot safely fork a process that has loaded its system libraries, and Windows cannot fork."""
    return settings.fork and sys.platform == "linux" and hasattr(os, "fork")
