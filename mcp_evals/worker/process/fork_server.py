"""A process that has an eval's libraries loaded and never holds user code. Workers are forked from it."""

import gc
import os
import signal
import socket
import sys
from contextlib import suppress
from typing import IO, cast

from mcp_evals.worker import protocol
from mcp_evals.worker.loading.preloading import PreloadedLibraries, preload
from mcp_evals.worker.process.keeper import fork_kept
from mcp_evals.worker.process.serving import serve
from mcp_evals.worker.protocol import Preload, Preloaded


def serve_forks(descriptor: int, role: str) -> None:
    requests = socket.socket(fileno=descriptor)
    with suppress(OSError):
        with requests.makefile("rwb") as file:
            stream = cast(IO[bytes], file)
            request = protocol.read(stream)
            if not isinstance(request, Preload):
                return
            preloaded = preload(request.imports)
            # Native threads count too, and only the system knows of those.
            protocol.write(stream, Preloaded(has_threads=len(os.listdir("/proc/self/task")) > 1))
        gc.freeze()
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        while descriptors := socket.recv_fds(requests, 1, 4)[1]:
            if not os.fork():
                requests.close()
                _become_worker(descriptors, role, preloaded)
            for received in descriptors:
                os.close(received)


def _become_worker(descriptors: list[int], role: str, preloaded: PreloadedLibraries) -> None:
    commands, messages, log, lifeline = descriptors
    try:
        os.setsid()
        os.dup2(log, 2)
        os.close(log)
        for descriptor in (commands, messages):
            os.set_inheritable(descriptor, False)
        fork_kept(lifeline, (commands, messages))
        if numpy_random := sys.modules.get("numpy.random"):
            # Python's own generator is seeded anew after a fork, and NumPy's is not.
            numpy_random.seed()
        serve(commands, messages, role, preloaded)
    finally:
        os._exit(1)
