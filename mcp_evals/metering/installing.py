"""The engine's way in: `with metered(run):` around all of a run's user code."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from types import ModuleType

from mcp_evals.core.context import RunContext, live_runs
from mcp_evals.metering.marks import NOTES
from mcp_evals.metering.patches import Patches
from mcp_evals.support.errors import UsageError
from mcp_evals.support.import_watch import ImportWatch

# For each library, the module of `hooks` that patches it.
_THREAD_HOOKS = dict.fromkeys(("threading", "concurrent.futures.thread", "multiprocessing.pool"), "threads")
_METER_HOOKS = {
    "httpx": "httpx",
    "httpx2": "httpx",
    "aiohttp": "aiohttp",
    "urllib3": "urllib3",
    **{
        f"{home}lm15.transports.{kind}": "lm15"
        for home in ("", "dspy._vendor.")
        for kind in ("_sync", "_async")
    },
    **dict.fromkeys(("os", "subprocess", "multiprocessing.process", "concurrent.futures.process"), "unseen"),
    **dict.fromkeys(("socket", "ssl", "http.client", "grpc._channel", "websockets.protocol"), "unseen"),
}


class _Hooks:
    """Installed for as long as any run needs them, since one process can hold several at once."""

    def __init__(self, homes: dict[str, str]) -> None:
        self._homes = homes
        self._patches = Patches()
        self._watch = ImportWatch(self._patch)
        self._users = 0
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._watch.start(self._homes)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._watch.stop()
                self._patches.undo()

    def _patch(self, library: ModuleType) -> None:
        if library.__name__ not in self._homes:
            return
        try:
            hook = import_module(f"mcp_evals.metering.hooks.{self._homes[library.__name__]}")
            hook.install(library, self._patches)
        except Exception as problem:
            for run in live_runs:
                run.warn(f"Model calls through this version of {library.__name__} cannot be seen: {problem}")


_thread_hooks, _meter_hooks = _Hooks(_THREAD_HOOKS), _Hooks(_METER_HOOKS)


@contextmanager
def metered(run: RunContext) -> Iterator[None]:
    """Meter the model calls of this process, and carry each trial into the threads that it starts."""
    if run.replay_only and not run.settings.metering:
        raise UsageError(
            f"replay_only needs the metering setting, which is off. Turn it on in {run.settings.file}."
        )
    with ExitStack() as stack:
        live_runs.append(run)
        stack.callback(_end, run)
        stack.enter_context(_thread_hooks)
        if run.settings.metering:
            stack.enter_context(_meter_hooks)
        if run.replay_only:
            from mcp_evals.metering.keys import stand_in_keys

            stack.enter_context(stand_in_keys(run.settings))
        yield


def write_notes(run: RunContext) -> None:
    """Once the run's cases are done: write what the meter has been holding for the cache."""
    if notes := run.shared.get(NOTES):
        notes.write()
    if run.recorded_cases:
        from mcp_evals.calls.recordings import mark_recorded_cases

        mark_recorded_cases(run)


def _end(run: RunContext) -> None:
    live_runs.remove(run)
    run.has_ended = True
