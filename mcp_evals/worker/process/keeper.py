"""A worker's parent, on POSIX. It runs no user code, so it can always clean up after code that hangs.

It writes the worker's process id to the lifeline, and later its exit code. When the lifeline closes,
because the front wants that or has died, it kills the worker and all that the worker started, and removes
the worker's temporary folders.
"""

import os
import select
import signal
import sys
from collections.abc import Iterable
from contextlib import suppress

from mcp_evals.support.scratch import remove_scratch_of

_PR_SET_CHILD_SUBREAPER = 36


def fork_kept(lifeline: int, channel: Iterable[int]) -> None:
    """Returns in the worker only."""
    if sys.platform == "linux":
        # Orphans then become our children, even those that left the process group.
        with suppress(ImportError, OSError, AttributeError):
            import ctypes

            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    worker = os.fork()
    if not worker:
        os.close(lifeline)
        os.setpgid(0, 0)
        return
    try:
        for descriptor in (0, 1, *channel):
            os.close(descriptor)
        with suppress(OSError):
            os.write(lifeline, b"%d\n" % worker)
        code = _watch(worker, lifeline)
        _kill_orphans()
        remove_scratch_of(worker)
        os.write(lifeline, b"%d\n" % code)
    finally:
        os._exit(0)


def _watch(worker: int, lifeline: int) -> int:
    woken, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: _kill_group(worker))
    watched = [lifeline, woken]
    while True:
        ended, status = os.waitpid(-1, os.WNOHANG)
        if ended == worker:
            with suppress(OSError):
                os.killpg(worker, signal.SIGKILL)
            return os.waitstatus_to_exitcode(status)
        if ended:
            continue
        if lifeline in select.select(watched, [], [])[0]:
            watched.remove(lifeline)
            _kill_group(worker)
        else:
            os.read(woken, 1024)


def _kill_group(worker: int) -> None:
    for kill in (os.killpg, os.kill):
        with suppress(OSError):
            kill(worker, signal.SIGKILL)


def _kill_orphans() -> None:
    with suppress(OSError):
        while True:
            # Raises once no child is left, which is the usual case and spares the search.
            if os.waitpid(-1, os.WNOHANG)[0]:
                continue
            children = _children()
            if not children:
                return
            for child in children:
                os.kill(child, signal.SIGKILL)
            for child in children:
                os.waitpid(child, 0)


def _children() -> list[int]:
    found = []
    for name in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb") as stat:
            if int(stat.read().rpartition(b")")[2].split()[1]) == os.getpid():
                found.append(int(name))
    return found
