"""The worker's end of delegation."""

import itertools
import os
import threading
from collections.abc import Callable

from mcp_evals.support.delegation import CallAnswer
from mcp_evals.worker.protocol import LibraryAnswer, LibraryRequest, WorkerMessage


class LinkChannel:
    def __init__(self, send: Callable[[WorkerMessage], None], has_our_libraries: bool) -> None:
        self.has_our_libraries = has_our_libraries
        self._send = send
        self._numbers = itertools.count()
        self._waiting: dict[int, Callable[[CallAnswer], None]] = {}
        self._environment_sent: object = None
        self._beginning = threading.Lock()

    def begin(self, call: bytes, receive: Callable[[CallAnswer], None], *, is_async: bool = False) -> int:
        request = LibraryRequest(number=next(self._numbers), action="begin", call=call, is_async=is_async)
        self._waiting[request.number] = receive
        with self._beginning:
            # Comparing the undecoded variables is many times quicker than copying os.environ.
            now = dict(getattr(os.environ, "_data", os.environ))
            if now != self._environment_sent:
                request.environment, self._environment_sent = dict(os.environ), now
            self._send(request)
        return request.number

    def ask_for_more(self, number: int) -> None:
        if number in self._waiting:
            self._send(LibraryRequest(number=number, action="more"))

    def end(self, number: int) -> None:
        if self._waiting.pop(number, None):
            self._send(LibraryRequest(number=number, action="end"))

    def deliver(self, answer: LibraryAnswer) -> None:
        is_last = answer.outcome.kind != "items"
        receive = self._waiting.pop(answer.number, None) if is_last else self._waiting.get(answer.number)
        if receive:
            receive(answer.outcome)
