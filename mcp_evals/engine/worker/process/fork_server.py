"""A process that has our imports loaded and never holds user code. Workers are forked from it."""

import gc
import importlib
import json
import os
import signal
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress

from mcp_evals.engine.worker.process.keeper import fork_kept
from mcp_evals.engine.worker.process.serving import serve


def serve_forks(descriptor: int, modules: Sequence[str]) -> None:
    for module in modules:
        # The worker that needs a broken module will report it.
        with suppress(Exception):
            importlib.import_module(module)
    for name in ("mcp_evals.llm.prices", "mcp_evals.llm.litellm_route"):
        if loaded := sys.modules.get(name):
            loaded.preload()
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    requests = socket.socket(fileno=descriptor)
    with suppress(OSError):
        requests.sendall(
            json.dumps([path for path in sys.path if path.endswith("-packages")]).encode() + b"\n"
        )
        while descriptors := socket.recv_fds(requests, 1, 4)[1]:
            if not os.fork():
                requests.close()
                _become_worker(*descriptors)
            for received in descriptors:
                os.close(received)


def _become_worker(commands: int, messages: int, log: int, lifeline: int) -> None:
    try:
        os.setsid()
        os.dup2(log, 2)
        os.close(log)
        for descriptor in (commands, messages):
            os.set_inheritable(descriptor, False)
        fork_kept(lifeline, (commands, messages))
        serve(commands, messages)
    finally:
        os._exit(1)
