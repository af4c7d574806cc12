"""The library process: it answers delegated calls until its front closes the pipe."""

import inspect
import os
import pickle
import queue
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, closing
from importlib import import_module
from typing import Any, Literal

from mcp_evals.support import delegation, limits
from mcp_evals.support.delegation import CallAnswer
from mcp_evals.support.errors import EvalsError
from mcp_evals.support.pickling import pack
from mcp_evals.worker import protocol
from mcp_evals.worker.protocol import LibraryAnswer, LibraryRequest

_BATCH_ITEMS, _BATCH_S = 1000, 0.05


class _Server:
    def __init__(self, answers: int) -> None:
        self._stream, self._sending = os.fdopen(answers, "wb"), threading.Lock()
        self._threads = ThreadPoolExecutor(limits.CONCURRENCY)
        self._loop: Any = None
        self._tasks: dict[int, Any] = {}
        # For each sync call: True lets a generator go on, and False ends it.
        self._signals: dict[int, queue.SimpleQueue[bool]] = {}
        self._environment = dict(os.environ)

    def obey(self, request: LibraryRequest) -> None:
        number = request.number
        if request.environment is not None:
            self._adopt(request.environment)
        if request.action == "begin" and request.is_async:
            self._on_loop(self._begin_task, request)
        elif request.action == "begin":
            self._signals[number] = queue.SimpleQueue()
            self._threads.submit(self._run_sync, request)
        elif signals := self._signals.get(number):
            signals.put(request.action == "more")
        elif request.action == "end" and self._loop:
            self._on_loop(self._cancel_task, number)

    def _adopt(self, environment: dict[str, str]) -> None:
        """Only the caller's changes are made, so that what a library has set here stays."""
        for name in self._environment.keys() - environment.keys():
            os.environ.pop(name, None)
        os.environ.update(environment.items() - self._environment.items())
        self._environment = environment

    def _answer(self, number: int, kind: Literal["items", "returned", "raised"], value: Any) -> None:
        outcome = CallAnswer(kind, _packed_error(value) if kind == "raised" else pack(value))
        with self._sending:
            protocol.write(self._stream, LibraryAnswer(number=number, outcome=outcome))

    def _run_sync(self, request: LibraryRequest) -> None:
        try:
            result = _call(request.call)
            if inspect.isgenerator(result):
                with closing(result):
                    result = self._stream_items(request.number, result)
            self._answer(request.number, "returned", result)
        except BaseException as error:
            self._answer(request.number, "raised", error)
        finally:
            del self._signals[request.number]

    def _stream_items(self, number: int, items: Iterator[Any]) -> Any:
        """In batches, each when the caller asks, so that a large file never lies in memory."""
        batch: list[Any] = []
        began = time.monotonic()
        try:
            while True:
                batch.append(next(items))
                if len(batch) >= _BATCH_ITEMS or time.monotonic() - began > _BATCH_S:
                    full, batch = batch, []
                    self._answer(number, "items", full)
                    if not self._signals[number].get():
                        return None
                    began = time.monotonic()
        except StopIteration as end:
            return end.value
        finally:
            # Also before an error, which the caller should meet only where it happened.
            if batch:
                self._answer(number, "items", batch)

    def _on_loop(self, function: Callable[[Any], None], argument: Any) -> None:
        if self._loop is None:
            import asyncio

            self._loop = asyncio.new_event_loop()
            threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self._loop.call_soon_threadsafe(function, argument)

    def _begin_task(self, request: LibraryRequest) -> None:
        task = self._tasks[request.number] = self._loop.create_task(self._run_async(request))
        task.add_done_callback(lambda _: self._tasks.pop(request.number))

    def _cancel_task(self, number: int) -> None:
        if task := self._tasks.get(number):
            task.cancel()

    async def _run_async(self, request: LibraryRequest) -> None:
        try:
            made, result = _call(request.call), None
            if inspect.isasyncgen(made):
                async with aclosing(made):
                    async for item in made:
                        self._answer(request.number, "items", [item])
            else:
                result = await made
            self._answer(request.number, "returned", result)
        except Exception as error:
            self._answer(request.number, "raised", error)


def _call(packed: bytes) -> Any:
    module, name, args, kwargs = pickle.loads(packed)
    return getattr(import_module(module), name)(*args, **kwargs)


def _packed_error(error: BaseException) -> bytes:
    """A library's own exception cannot be rebuilt in the worker, so its text goes in its place."""
    try:
        packed = pack(error)
        pickle.loads(packed)
    except Exception:
        return pack(EvalsError(f"{type(error).__name__}: {error}"))
    return packed


def serve_libraries(requests: int, answers: int) -> None:
    # What a library prints must not mix with the answers.
    os.dup2(2, 1)
    delegation.serves_libraries = True
    server = _Server(answers)
    with os.fdopen(requests, "rb") as source:
        while isinstance(request := protocol.read(source), LibraryRequest):
            server.obey(request)
    os._exit(0)
