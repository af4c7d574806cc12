"""What each lane of a worker is doing, in shared memory that outlasts a crash."""

import mmap
import struct
from pathlib import Path

from mcp_evals.core import limits

# A case's position, the trial's number and the step of the trial.
Step = tuple[int, int, int]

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


def last_seen(path: Path) -> tuple[list[Step], bool]:
    """The steps that were running, and whether the worker had signalled itself."""
    raw = path.read_bytes() if path.exists() else b""
    if len(raw) != _SIZE:
        return [], False
    return [(at - 1, trial, step) for at, trial, step in _SLOT.iter_unpack(raw[:-1]) if at], bool(raw[-1])
