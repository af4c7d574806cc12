"""Lets code in a worker use our libraries, although the project's interpreter does not have them.

A `@delegated` function is called like any other. In a worker it runs in the library process, which the
front keeps in our own environment. Everywhere else, as under `mcp_evals.run()`, it simply runs in place.
"""

import functools
import inspect
import pickle
import queue
from collections.abc import AsyncIterator, Callable, Iterator
from importlib.util import find_spec
from typing import Any, Literal, NamedTuple, Protocol, TypeVar, cast

from mcp_evals.support.pickling import pack

Item = TypeVar("Item")
Function = TypeVar("Function", bound=Callable[..., Any])


class CallAnswer(NamedTuple):
    """One answer to a delegated call. A generator sends `items` any number of times before it returns."""

    kind: Literal["items", "returned", "raised"]
    pickled: bytes


class Channel(Protocol):
    """A worker's way to the library process."""

    # Whether the worker itself runs in our environment, and so has our libraries.
    has_our_libraries: bool

    def begin(self, call: bytes, receive: Callable[[CallAnswer], None], *, is_async: bool = False) -> int:
        """Send a call, and return its number. `receive` is called from another thread."""

    def ask_for_more(self, number: int) -> None:
        """Let a sync generator make its next batch of items."""

    def end(self, number: int) -> None:
        """Forget the call, and cancel it if it is still running."""


_channel: Channel | None = None
# True in the library process, which runs no code of the user's.
serves_libraries = False


def set_channel(channel: Channel | None) -> None:
    global _channel
    _channel = channel


def delegated(*, unless_installed: str | None = None, always: bool = False) -> Callable[[Function], Function]:
    """Mark a module-level function, coroutine function or generator of either kind that needs our libraries.

    It must import them inside its body, and take and give only the standard library's types and our own.
    It sees the caller's `os.environ`, but no current run or trial, so it returns any warnings as data.

    With `unless_installed`, it runs in place where the project has that module itself. With `always`, it is
    delegated even from a worker in our own environment, so that a slow import is paid once for many runs.
    """

    def decorate(function: Function) -> Function:
        forward = _forwarder_for(function)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            channel = _channel
            if channel is None or (channel.has_our_libraries and not always) or _installed(unless_installed):
                return function(*args, **kwargs)
            return forward(channel, pack((function.__module__, function.__name__, args, kwargs)))

        return cast(Function, call)

    return decorate


@functools.cache
def _installed(module: str | None) -> bool:
    return module is not None and find_spec(module) is not None


def _value_of(outcome: CallAnswer) -> Any:
    value = pickle.loads(outcome.pickled)
    if outcome.kind == "raised":
        raise value
    return value


def _forwarder_for(function: Callable[..., Any]) -> Callable[[Channel, bytes], Any]:
    if inspect.isasyncgenfunction(function):
        return _forward_async_generator
    if inspect.iscoroutinefunction(function):
        return _forward_coroutine
    return _forward_generator if inspect.isgeneratorfunction(function) else _forward_function


def next_from(items: "queue.SimpleQueue[Item]") -> Item:
    """In short waits, so that the thread of a trial which has timed out can be ended."""
    while True:
        try:
            return items.get(timeout=0.1)
        except queue.Empty:
            continue


def _forward_function(channel: Channel, call: bytes) -> Any:
    outcomes: queue.SimpleQueue[CallAnswer] = queue.SimpleQueue()
    number = channel.begin(call, outcomes.put)
    try:
        return _value_of(next_from(outcomes))
    finally:
        channel.end(number)


def _forward_generator(channel: Channel, call: bytes) -> Iterator[Any]:
    outcomes: queue.SimpleQueue[CallAnswer] = queue.SimpleQueue()
    number = channel.begin(call, outcomes.put)
    try:
        while (outcome := next_from(outcomes)).kind == "items":
            channel.ask_for_more(number)
            yield from _value_of(outcome)
        return _value_of(outcome)  # type: ignore[no-any-return]
    finally:
        channel.end(number)


def _begin_on_loop(channel: Channel, call: bytes) -> tuple[int, Any]:
    """The call's number, and the asyncio queue in which its outcomes arrive."""
    import asyncio

    loop = asyncio.get_running_loop()
    outcomes: asyncio.Queue[CallAnswer] = asyncio.Queue()

    def receive(outcome: CallAnswer) -> None:
        if not loop.is_closed():
            loop.call_soon_threadsafe(outcomes.put_nowait, outcome)

    return channel.begin(call, receive, is_async=True), outcomes


async def _forward_coroutine(channel: Channel, call: bytes) -> Any:
    number, outcomes = _begin_on_loop(channel, call)
    try:
        return _value_of(await outcomes.get())
    finally:
        channel.end(number)


async def _forward_async_generator(channel: Channel, call: bytes) -> AsyncIterator[Any]:
    number, outcomes = _begin_on_loop(channel, call)
    try:
        while (outcome := await outcomes.get()).kind == "items":
            for item in _value_of(outcome):
                yield item
        _value_of(outcome)
    finally:
        channel.end(number)
