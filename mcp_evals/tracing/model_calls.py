"""One call through a wrapped client: reads whatever the SDK returns, and makes the call's span.

In a run the meter normally sees the same call at the HTTP layer, and then this does nothing.
"""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

from mcp_evals.calls.formats.base import WireFormat
from mcp_evals.calls.messages import Body
from mcp_evals.calls.model_call import ModelCall
from mcp_evals.calls.reply import Reply
from mcp_evals.calls.streams import json_object
from mcp_evals.core.context import counted_calls, current_run, live_runs
from mcp_evals.llm import spending
from mcp_evals.metering.hooks.httpx import watch_response
from mcp_evals.metering.marks import WRAPPED_CALL, WrappedCall
from mcp_evals.metering.stream_usage import lacks_usage
from mcp_evals.metering.watched_call import WatchedCall, never_fails_the_call
from mcp_evals.support.storable import to_plain
from mcp_evals.tracing.reported_usage import calls_of
from mcp_evals.tracing.spans import ModelSpan

_CONTENT_KEYS = ("system", "instructions", "systemInstruction", "messages", "input", "contents", "prompt")


class SdkRequest(NamedTuple):
    provider: str
    wire: WireFormat
    model: str | None
    # The SDK's own object, so that a change to it reaches the request.
    body: Body


class TracedCall(WatchedCall):
    def __init__(self, request: SdkRequest) -> None:
        run, body = current_run(), request.body
        is_left_to_meter = bool(run and run.settings.metering and run in live_runs)
        if not is_left_to_meter and request.model:
            spending.check_may_call(request.model)
        # A run needs the token counts, which OpenAI's chat streams give only on request.
        may_ask = bool(run) and not is_left_to_meter and request.provider == "openai"
        self._hides_usage = may_ask and lacks_usage(request.wire, body)
        if self._hides_usage:
            body["stream_options"] = (body.get("stream_options") or {}) | {"include_usage": True}
        # A copy, since the application may go on to change its messages.
        copied = {name: to_plain(value) if name in _CONTENT_KEYS else value for name, value in body.items()}
        super().__init__(run, request.wire, copied, request.model, None)
        self.provider = request.provider
        self._mark = WrappedCall()
        self._events: list[Body] = []
        self._parsed: Body | None = None
        self._span: ModelSpan | None = None
        if not is_left_to_meter and self.role == "task":
            self._span = ModelSpan(f"{self.wire.operation} {self.model or 'unknown'}", self.started_at)
        if not is_left_to_meter:
            (counted_calls(self.trial or run) if run else calls_of(None)).add(self.counted)

    @contextmanager
    def in_sdk(self) -> Iterator[None]:
        """Around the SDK's own code. A span that the SDK makes of the call becomes a child of ours."""
        with ExitStack() as stack:
            stack.callback(WRAPPED_CALL.reset, WRAPPED_CALL.set(self._mark))
            if self._span:
                stack.enter_context(self._span.as_current())
            try:
                yield
            except (StopIteration, StopAsyncIteration):
                self.finish(is_at_end=True)
                raise
            except BaseException as error:
                self.finish(error)
                raise

    def watched(self, result: Any) -> Any:
        """What to return to the application: the SDK's own object wherever that can be watched in place."""
        replacement = self._watch(result)
        return result if replacement is None else replacement

    @never_fails_the_call
    def _watch(self, result: Any) -> Any:
        response = _http_response_in(result)
        if self._mark.is_metered:
            self.finish()
        elif response is not None:
            watch_response(sys.modules[type(response).__module__.partition(".")[0]], response, self)
            if self._hides_usage:
                _hide_usage(result)
        elif hasattr(result, "__next__") or hasattr(result, "__anext__"):
            self.responded(200)
            self.read_on = lambda: True
            return _WatchedEvents(result, self)
        else:
            self.status, self._parsed = 200, _plain(result)
            self.finish()
        return None

    @never_fails_the_call
    def add_event(self, event: Any) -> None:
        if not self._mark.is_metered:
            self._events.append(_plain(event))

    def _read(self) -> Reply:
        if self._parsed is not None:
            return self.wire.read(self._parsed)
        return self.wire.read_events(self._events) if self._events else super()._read()

    def conclude(self, call: ModelCall, error: BaseException | None, is_at_end: bool) -> None:
        if not self._mark.is_metered:
            call.reply.is_whole |= is_at_end and bool(self._events)
            super().conclude(call, error, is_at_end)

    def report(self, call: ModelCall) -> None:
        if self._span:
            self._span.end_with(call)
        else:
            super().report(call)

    def __del__(self) -> None:
        """The application has let go of a stream without closing it."""
        with suppress(AttributeError):
            self.finish()


def _http_response_in(result: Any) -> Any:
    """The httpx response behind an SDK's stream or raw response. None for a reply that is already parsed."""
    # Unlike `type`, `__class__` sees through the proxy that an instrumentation package puts around a stream.
    if result.__class__.__module__.partition(".")[0] not in ("openai", "anthropic"):
        return None
    response = getattr(result, "http_response", None) or getattr(result, "response", None)
    return response if hasattr(response, "iter_raw") else None


def _hide_usage(result: Any) -> None:
    """`result` is a stream, or a raw response that keeps the stream that it parses."""
    stream = result.parse() if type(result).__name__ == "LegacyAPIResponse" else result
    if not hasattr(stream, "_iterator"):
        return
    chunks = stream._iterator
    if hasattr(chunks, "__anext__"):
        stream._iterator = (chunk async for chunk in chunks if chunk.choices or not chunk.usage)
    else:
        stream._iterator = (chunk for chunk in chunks if chunk.choices or not chunk.usage)


def _plain(reply: Any) -> Body:
    # google-genai hands its own code the reply as text.
    if isinstance(text := getattr(reply, "body", None), str):
        return json_object(text) or {}
    if hasattr(reply, "model_dump"):
        # Vectors are long, and of no use in a trace.
        return dict(reply.model_dump(warnings=False, exclude={"data"}))
    return reply if isinstance(reply, dict) else {}


class _WatchedEvents:
    """Passes on the events of a stream that is no HTTP response, such as litellm's."""

    def __init__(self, events: Any, call: TracedCall) -> None:
        self._events = events
        self._call = call

    def __iter__(self) -> "_WatchedEvents":
        return self

    def __aiter__(self) -> "_WatchedEvents":
        return self

    def __next__(self) -> Any:
        with self._call.in_sdk():
            event = next(self._events)
        self._call.add_event(event)
        return event

    async def __anext__(self) -> Any:
        with self._call.in_sdk():
            event = await anext(self._events)
        self._call.add_event(event)
        return event

    def __getattr__(self, name: str) -> Any:
        return getattr(self._events, name)
