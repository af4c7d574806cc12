"""A process that has an eval's libraries loaded and never holds user code. Workers are forked from it."""

import gc
import os
import signal
import socket
from contextlib import suppress
from typing import IO, cast

from mcp_evals.worker import protocol
from mcp_evals.worker.loading.module_changes import ModuleChanges
from mcp_evals.worker.loading.preloading import PreloadedLibraries, preload
from mcp_evals.worker.process.keeper import fork_kept
from mcp_evals.worker.process.randomness import ImportedRandomness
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
            randomness = ImportedRandomness({one.module for one in request.imports if one.by_user_code})
            with randomness.watching():
                preloaded = preload(request.imports)
            # Native threads count too, and only the system knows of those.
            has_threads = len(os.listdir("/proc/self/task")) > 1
            protocol.write(stream, Preloaded(can_fork=not (has_threads or randomness.was_drawn)))
        gc.freeze()
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        while descriptors := socket.recv_fds(requests, 1, 4)[1]:
            if not os.fork():
                requests.close()
                _become_worker(descriptors, role, preloaded, randomness)
            for received in descriptors:
                os.close(received)


def _become_worker(
    descriptors: list[int], role: str, preloaded: PreloadedLibraries, randomness: ImportedRandomness
) -> None:
    commands, messages, log, lifeline = descriptors
    try:
        os.setsid()
        os.dup2(log, 2)
        os.close(log)
        for descriptor in (commands, messages):
            os.set_inheritable(descriptor, False)
        fork_kept(lifeline, (commands, messages))
        randomness.seed_anew()
        # Reading the modules makes the system copy their memory, for which there is time before the run.
        ModuleChanges()
        serve(commands, messages, role, preloaded)
    finally:
        os._exit(1)
