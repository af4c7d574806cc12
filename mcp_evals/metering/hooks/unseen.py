"""Notices the ways in which a task can reach a model that we cannot watch. It records only their names."""

import functools
import os
import sys
from typing import Any
from urllib.parse import urlsplit

from mcp_evals.core.context import INSIDE_OWN_CALL, current_run, note_unseen_activity
from mcp_evals.core.unseen_calls import is_asking_the_system, note_program, note_unread_call, note_way_out
from mcp_evals.metering.marks import ACCOUNTED_FOR, SENDING
from mcp_evals.metering.patches import Function, Patches

_LONGEST_HEAD = 8192


def install(library: Any, patches: Patches) -> None:
    name = library.__name__
    if name == "os":
        patches.wrap(library, "system", functools.partial(_noting, "a shell command"))
    elif name == "subprocess":
        patches.wrap(library.Popen, "__init__", _around_popen)
    elif name == "multiprocessing.process":
        patches.wrap(library.BaseProcess, "start", functools.partial(_noting, "a child process"))
    elif name == "concurrent.futures.process":
        patches.wrap(library.ProcessPoolExecutor, "submit", functools.partial(_noting, "a child process"))
    elif name == "socket":
        patches.wrap(library.socket, "send", _around_send)
        patches.wrap(library.socket, "sendall", _around_send)
    elif name == "ssl":
        patches.wrap(library.SSLSocket, "send", _around_send)
        patches.wrap(library.SSLObject, "write", _around_send)
    elif name == "http.client":
        patches.wrap(library.HTTPResponse, "begin", _around_begin)
    elif name == "grpc._channel":
        for kind in (library._UnaryUnaryMultiCallable, library._UnaryStreamMultiCallable):
            patches.wrap(kind, "__call__", functools.partial(_noting, "gRPC"))
    else:
        patches.wrap(library.Protocol, "send_frame", functools.partial(_noting, "a WebSocket"))


def _noting(way: str, function: Function) -> Function:
    def noted(*args: Any, **kwargs: Any) -> Any:
        note_way_out(f"any calls through {way}")
        return function(*args, **kwargs)

    return noted


def _around_popen(start: Function) -> Function:
    def noted(process: Any, *args: Any, **kwargs: Any) -> Any:
        start(process, *args, **kwargs)
        first = process.args if isinstance(process.args, str | bytes | os.PathLike) else process.args[0]
        caller = sys._getframe(1)
        while caller.f_back and caller.f_globals.get("__name__") == "subprocess":
            caller = caller.f_back
        if str(caller.f_globals.get("__name__")).startswith("mcp_evals."):
            # A task of ours accounts for its own program.
            note_unseen_activity()
        elif not is_asking_the_system():
            note_program(os.fsdecode(first))

    return noted


def _around_send(send: Function) -> Function:
    """For a client that has no hook of its own, such as urllib. Its request is known by its first bytes."""

    def noted(connection: Any, data: Any, *args: Any, **kwargs: Any) -> Any:
        if isinstance(data, bytes | bytearray | memoryview) and data[:5] == b"POST ":
            _note_post(bytes(data[:_LONGEST_HEAD]).partition(b"\r\n\r\n")[0].decode("latin-1"))
        return send(connection, data, *args, **kwargs)

    return noted


def _around_begin(begin: Function) -> Function:
    def noted(response: Any) -> Any:
        if sending := SENDING.get():
            sending.reached_server = True
        return begin(response)

    return noted


def _note_post(head: str) -> None:
    run = current_run()
    if run is None or SENDING.get() or INSIDE_OWN_CALL.get():
        return
    first, *lines = head.split("\r\n")
    headers = {name.lower(): value.strip() for name, _, value in (line.partition(":") for line in lines)}
    target = first.split(" ")[1]
    url = urlsplit(target if "://" in target else f"//{headers.get('host', '')}{target}")
    if ACCOUNTED_FOR.get() == url.path:
        ACCOUNTED_FOR.set(None)
        return
    from mcp_evals.metering.unread_apis import unread_call

    note_unseen_activity()
    what = unread_call(url, headers, None)
    if what and (reason := note_unread_call(run, f"{what}, through an HTTP client that is not watched")):
        raise PermissionError(reason)
