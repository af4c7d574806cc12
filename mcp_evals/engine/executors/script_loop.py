"""The event loop that all of a script's `mcp_evals.run()` calls share.

An async client keeps connections that belong to the loop on which they were opened.
"""

import asyncio
import os
import threading
from contextlib import suppress

_ANSWER_S = 1.0
_loops: dict[int, asyncio.AbstractEventLoop] = {}


def script_loop() -> asyncio.AbstractEventLoop:
    """A new one replaces a loop that a task has blocked or closed."""
    loop = _loops.get(os.getpid())
    if loop is None or not _answers(loop):
        loop = _loops[os.getpid()] = asyncio.new_event_loop()
        threading.Thread(target=_serve, args=(loop,), daemon=True, name="mcp-evals loop").start()
    return loop


def _answers(loop: asyncio.AbstractEventLoop) -> bool:
    answered = threading.Event()
    with suppress(RuntimeError):
        loop.call_soon_threadsafe(answered.set)
        return answered.wait(_ANSWER_S)
    return False


def _serve(loop: asyncio.AbstractEventLoop) -> None:
    asyncio.set_event_loop(loop)
    while not loop.is_closed():
        # sys.exit in a task that user code created would otherwise end the loop for every case.
        with suppress(SystemExit, KeyboardInterrupt):
            loop.run_forever()
