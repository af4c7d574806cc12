"""Carries a trial into the threads that it starts and the pools that it uses.

Only our own context variables are carried, so the application's behave as they do outside a run.
"""

import functools
from collections.abc import Callable
from typing import Any

from mcp_evals.core.context import Carried, carried_from_here
from mcp_evals.metering.patches import Function, Patches

_POOL_METHODS = ("apply_async", "_map_async", "imap", "imap_unordered")


def install(library: Any, patches: Patches) -> None:
    if library.__name__ == "threading":
        patches.wrap(library.Thread, "start", _around_start)
    elif library.__name__ == "concurrent.futures.thread":
        patches.wrap(library.ThreadPoolExecutor, "submit", _around_submit)
    else:
        for name in _POOL_METHODS:
            patches.wrap(library.ThreadPool, name, _around_pool_method)


def _carrying(carried: Carried, function: Callable[..., Any]) -> Function:
    def run_with_trial(*args: Any, **kwargs: Any) -> Any:
        tokens = [(variable, variable.set(value)) for variable, value in carried.items()]
        try:
            return function(*args, **kwargs)
        finally:
            for variable, token in tokens:
                variable.reset(token)

    return run_with_trial


def _around_start(start: Function) -> Function:
    def start_with_trial(thread: Any) -> Any:
        carried = carried_from_here()
        # A pool's thread serves many trials, and ours serve none.
        is_shared = thread.name.startswith("mcp-evals") or _is_of_pool(thread)
        if carried and not is_shared and "run" not in vars(thread):
            thread.run = functools.partial(_run_once, thread, _carrying(carried, thread.run))
        return start(thread)

    return start_with_trial


def _is_of_pool(thread: Any) -> bool:
    home = getattr(getattr(thread, "_target", None), "__module__", None)
    return home in ("concurrent.futures.thread", "multiprocessing.pool")


def _run_once(thread: Any, run: Function) -> None:
    # The thread would otherwise refer to itself, and keep its trial in memory.
    del thread.run
    run()


def _around_submit(submit: Function) -> Function:
    def submit_with_trial(pool: Any, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        carried = carried_from_here()
        return submit(pool, _carrying(carried, function) if carried else function, *args, **kwargs)

    return submit_with_trial


def _around_pool_method(method: Function) -> Function:
    def method_with_trial(pool: Any, func: Any, *args: Any, **kwargs: Any) -> Any:
        carried = carried_from_here()
        return method(pool, _carrying(carried, func) if carried else func, *args, **kwargs)

    return method_with_trial
