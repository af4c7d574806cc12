"""What each lane of a worker is doing, in shared memory that outlasts a crash."""

import mmap
import struct
from pathlib import Path
from typing import NamedTuple

from mcp_evals.support import limits


class TrialStep(NamedTuple):
    """One call into user code: a condition, the task, a scorer or an enricher."""

    position: int
    trial: int
    number: int


class LastSeen(NamedTuple):
    steps: list[TrialStep]
    signalled_itself: bool


_SLOT = struct.Struct("qii")
_SIZE = _SLOT.size * limits.CONCURRENCY + 1


class InFlight:
    def __init__(self, path: Path | None) -> None:
        self._memory: mmap.mmap | bytearray = bytearray(_SIZE)
        if path:
            # Written out in full, since touching a hole on a full disk would kill the process.
            path.write_bytes(self._memory)
            with path.open("r+b") as file:
                self._memory = mmap.mmap(file.fileno(), _SIZE)

    def enter(self, lane: int, position: int, trial: int, step: int) -> None:
        _SLOT.pack_into(self._memory, lane * _SLOT.size, position + 1, trial, step)

    def leave(self, lane: int) -> None:
        _SLOT.pack_into(self._memory, lane * _SLOT.size, 0, 0, 0)

    def note_own_signal(self) -> None:
        """Tells a process that signals itself from one that is killed from outside."""
        self._memory[-1] = 1


def last_seen(path: Path | None) -> LastSeen:
    raw = path.read_bytes() if path and path.exists() else b""
    if len(raw) != _SIZE:
        return LastSeen([], False)
    # A slot holds the position plus one, so that 0 means idle.
    slots = _SLOT.iter_unpack(raw[:-1])
    return LastSeen([TrialStep(at - 1, trial, step) for at, trial, step in slots if at], bool(raw[-1]))
