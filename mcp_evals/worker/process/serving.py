"""Runs a session as a process of its own, with standard streams that user code cannot harm."""

import atexit
import faulthandler
import os
import queue
import signal
import sys
import threading
from contextlib import suppress
from typing import NoReturn

from mcp_evals.support.delegation import set_channel
from mcp_evals.worker import protocol
from mcp_evals.worker.loading.preloading import PreloadedLibraries
from mcp_evals.worker.process.capture import capture_output
from mcp_evals.worker.process.library_channel import LinkChannel
from mcp_evals.worker.protocol import LibraryAnswer, WorkerMessage
from mcp_evals.worker.session import Session


def serve(commands: int, messages: int, role: str, preloaded: PreloadedLibraries | None = None) -> None:
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.dup2(2, 1)
    # As an exception it could be swallowed, or pass for a fault of the case that was running.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    capture_output()
    faulthandler.enable(2, all_threads=False)
    inbox: queue.SimpleQueue[WorkerMessage] = queue.SimpleQueue()
    stream, sending, own_id = os.fdopen(messages, "wb"), threading.Lock(), os.getpid()

    def send(message: WorkerMessage) -> None:
        with sending:
            try:
                protocol.write(stream, message)
            except OSError:
                _die()

    channel = LinkChannel(send, has_our_libraries=role == "worker-with-libraries")
    set_channel(channel)
    if hasattr(os, "register_at_fork"):
        # A child of user code shares the pipes, but has no thread that reads the answers.
        os.register_at_fork(after_in_child=lambda: set_channel(None))

    def listen() -> None:
        with os.fdopen(commands, "rb") as source:
            while command := protocol.read(source):
                if isinstance(command, LibraryAnswer):
                    channel.deliver(command)
                else:
                    inbox.put(command)
        _die()

    def leave() -> NoReturn:
        # User code may have left threads that would keep an ordinary exit waiting.
        with suppress(BaseException):
            if os.getpid() == own_id:
                atexit._run_exitfuncs()
        os._exit(0)

    threading.Thread(target=listen, daemon=True, name="mcp-evals commands").start()
    Session(inbox, send, leave, preloaded=preloaded).serve()
    leave()


def _die() -> NoReturn:
    """The front has gone, so nothing may go on spending."""
    if sys.platform == "win32":
        os.system(f"taskkill /T /F /PID {os.getpid()}")
    elif os.getpgrp() == os.getpid():
        os.killpg(0, 9)
    os._exit(1)
