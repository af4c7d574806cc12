"""Notices the ways in which a task can reach a model that we cannot watch. It records nothing of them."""

from typing import Any

from mcp_evals.core.context import note_unseen_activity
from mcp_evals.metering.marks import MODEL_PATHS, SENDING
from mcp_evals.metering.patches import Function, Patches


def install(library: Any, patches: Patches) -> None:
    name = library.__name__
    if name == "os":
        patches.wrap(library, "system", _noting)
    elif name == "subprocess":
        patches.wrap(library.Popen, "__init__", _noting)
    elif name == "multiprocessing.process":
        patches.wrap(library.BaseProcess, "start", _noting)
    elif name == "concurrent.futures.process":
        patches.wrap(library.ProcessPoolExecutor, "submit", _noting)
    elif name == "http.client":
        patches.wrap(library.HTTPConnection, "putrequest", _around_putrequest)
    elif name == "grpc._channel":
        for kind in (library._UnaryUnaryMultiCallable, library._UnaryStreamMultiCallable):
            patches.wrap(kind, "__call__", _noting)
    else:
        patches.wrap(library.Protocol, "send_frame", _noting)


def _noting(function: Function) -> Function:
    def noted(*args: Any, **kwargs: Any) -> Any:
        note_unseen_activity()
        return function(*args, **kwargs)

    return noted


def _around_putrequest(putrequest: Function) -> Function:
    def noted(connection: Any, method: str, url: str, *args: Any, **kwargs: Any) -> Any:
        # urllib3 builds on this class, and has a hook of its own.
        is_hooked = any(kind.__module__.startswith("urllib3") for kind in type(connection).__mro__)
        if method == "POST" and not is_hooked and not SENDING.get():
            note_unseen_activity(is_model_call=str(url).partition("?")[0].endswith(MODEL_PATHS))
        return putrequest(connection, method, url, *args, **kwargs)

    return noted
