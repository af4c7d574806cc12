"""Runs each call of a function inside a span, whichever kind of function it is."""

import inspect
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, Protocol, Self

from mcp_evals.core.calling import is_async
from mcp_evals.support.chunks import JoinedChunks

_MOST_CHUNKS = 20_000


class Span(Protocol):
    """What a decorator needs of a span."""

    def begin(self) -> None: ...
    def end(self, error: BaseException | None = None) -> None: ...
    def set_output(self, value: Any) -> None: ...
    def as_current(self) -> AbstractContextManager[None]: ...
    def __enter__(self) -> Self: ...
    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None: ...


def decorated(
    function: Callable[..., Any], new_span: Callable[[Any], Span], *, by_name: bool
) -> Callable[..., Any]:
    """The input is the arguments by name or, without `by_name`, the sole argument itself."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        signature = inspect.signature(lambda *args, **kwargs: None)
    sole = not by_name and len(signature.parameters.keys() - {"self", "cls"}) == 1

    def span_for(args: Any, kwargs: Any) -> Span:
        try:
            given = {
                name: value
                for name, value in signature.bind(*args, **kwargs).arguments.items()
                if name not in ("self", "cls")
            }
        except TypeError:
            given = {}
        return new_span(next(iter(given.values())) if sole and given else given)

    def plain(*args: Any, **kwargs: Any) -> Any:
        with span_for(args, kwargs) as span:
            return _noted(span, function(*args, **kwargs))

    async def awaiting(*args: Any, **kwargs: Any) -> Any:
        with span_for(args, kwargs) as span:
            return _noted(span, await function(*args, **kwargs))

    def generating(*args: Any, **kwargs: Any) -> Iterator[Any]:
        with _Streaming(span_for(args, kwargs)) as stream:
            inner = function(*args, **kwargs)
            step, value = inner.send, None
            while True:
                try:
                    # Current only while its own code runs, or the caller's spans would become its children.
                    with stream.span.as_current():
                        chunk = stream.note(step(value))
                except StopIteration as end:
                    return end.value  # type: ignore[no-any-return]
                try:
                    step, value = inner.send, (yield chunk)
                except BaseException as thrown:
                    step, value = inner.throw, thrown

    async def async_generating(*args: Any, **kwargs: Any) -> AsyncIterator[Any]:
        with _Streaming(span_for(args, kwargs)) as stream:
            inner = function(*args, **kwargs)
            step, value = inner.asend, None
            while True:
                try:
                    with stream.span.as_current():
                        chunk = stream.note(await step(value))
                except StopAsyncIteration:
                    return
                try:
                    step, value = inner.asend, (yield chunk)
                except BaseException as thrown:
                    step, value = inner.athrow, thrown

    if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
        return async_generating if is_async(function) else generating
    return awaiting if is_async(function) else plain


def _noted(span: Span, output: Any) -> Any:
    """A stream that is returned unread has no content yet."""
    if not isinstance(output, Iterator | AsyncIterator):
        span.set_output(output)
    return output


class _Streaming:
    """Keeps a span open while a stream lasts, and gives it the joined chunks as its output."""

    def __init__(self, span: Span) -> None:
        self.span = span
        self._chunks = JoinedChunks(_MOST_CHUNKS)

    def note(self, chunk: Any) -> Any:
        self._chunks.add(chunk)
        return chunk

    def __enter__(self) -> "_Streaming":
        self.span.begin()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.span.set_output(self._chunks.output())
        self.span.end(error)
