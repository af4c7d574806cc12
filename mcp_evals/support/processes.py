"""Finds the processes that a program started, also when their parent has gone. It needs POSIX."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_HAS_PROC = os.path.exists("/proc/self/stat")
_MOST_ROUNDS = 100


class _Process(NamedTuple):
    id: int
    parent: int
    # As `ticks_since_boot` counts. It is 0 where that is unknown.
    began: int


def _processes() -> Iterator[_Process]:
    if not _HAS_PROC:
        for line in _ps("-o", "ppid="):
            yield _Process(int(line.split()[0]), int(line.split()[1]), 0)
        return
    for name in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb", buffering=0) as stat:
            after_name = stat.read(2048).rpartition(b")")[2].split()
            yield _Process(int(name), int(after_name[1]), int(after_name[19]))


def _ps(*options: str) -> list[bytes]:
    return subprocess.run(["ps", "-A", "-o", "pid=", *options], capture_output=True).stdout.splitlines()


def ticks_since_boot() -> int:
    if sys.platform != "linux":
        return 0
    return int(time.clock_gettime(time.CLOCK_BOOTTIME) * os.sysconf("SC_CLK_TCK")) - 1


def with_descendants(ancestors: Iterable[int]) -> list[int]:
    family = list(ancestors)
    processes = list(_processes()) if family else []
    for member in family:
        family += [process.id for process in processes if process.parent == member]
    return family


def kill_each(processes: Iterable[int]) -> None:
    for process in processes:
        with suppress(OSError):
            os.kill(process, signal.SIGKILL)


def end_marked(variable: str, since: int) -> None:
    """Kill each process that began since then with this variable in its environment."""

    def marked() -> Iterator[int]:
        if not _HAS_PROC:
            lines = _ps("-E", "-ww", "-o", "command=")
            yield from (int(line.split()[0]) for line in lines if variable.encode() in line)
            return
        for process in _processes():
            with suppress(OSError):
                if process.began >= since and variable.encode() in _environment_of(process):
                    yield process.id

    _end_all(marked)


def end_orphans_in(folder: Path) -> None:
    """Kill those that work in the folder and that our parent, the keeper, has adopted. Only Linux tells."""

    def orphans() -> Iterator[int]:
        for process in _processes() if _HAS_PROC else ():
            if process.parent == os.getppid() and process.id != os.getpid():
                with suppress(OSError):
                    if Path(os.readlink(f"/proc/{process.id}/cwd")).is_relative_to(folder):
                        yield process.id

    _end_all(orphans)


def _environment_of(process: _Process) -> bytes:
    return Path(f"/proc/{process.id}/environ").read_bytes()


def _end_all(find: Callable[[], Iterable[int]]) -> None:
    """One may start another just before it is killed, and the next trial may need its port at once."""
    for _ in range(0 if sys.platform == "win32" else _MOST_ROUNDS):
        if not (found := with_descendants(find())):
            return
        kill_each(found)
        time.sleep(0.01)
