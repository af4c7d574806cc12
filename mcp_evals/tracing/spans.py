"""`span`, as a context manager and as a decorator."""

import functools
import inspect
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar, Token
from typing import Any, NamedTuple, Self, TypeVar, cast, overload

from mcp_evals.calls import model_call
from mcp_evals.calls.formats.open_telemetry import attributes_of, conventional
from mcp_evals.calls.model_call import ModelCall
from mcp_evals.calls.span_reading import read_span
from mcp_evals.core.calling import is_async
from mcp_evals.core.case import ABSENT
from mcp_evals.core.context import CARRIED_VARIABLES, TrialContext, current_run
from mcp_evals.prompts import links
from mcp_evals.store.database import timestamp
from mcp_evals.support.chunks import JoinedChunks
from mcp_evals.support.redaction import REDACTED, redact
from mcp_evals.support.span_ids import new_id
from mcp_evals.support.storable import encode
from mcp_evals.support.text import shorten
from mcp_evals.tracing.options import (
    as_json,
    cleaned_attributes,
    content,
    exports_content,
    never_raises,
    options,
    without_keys,
)
from mcp_evals.tracing.otel_loading import linked_otel
from mcp_evals.tracing.reported_usage import count_reported_usage, note_own_call
from mcp_evals.tracing.span_data import SpanData, keep
from mcp_evals.tracing.writer import writer

Function = TypeVar("Function", bound=Callable[..., Any])
Tags = Mapping[str, Any] | Iterable[str]

_MOST_CHUNKS = 20_000
_CURRENT: ContextVar["Span | None"] = ContextVar("mcp_evals_span", default=None)
CARRIED_VARIABLES.append(_CURRENT)


class _CodePlace(NamedTuple):
    file: str
    line: int
    function: str

    def attributes(self) -> dict[str, Any]:
        return {
            "code.file.path": self.file,
            "code.line.number": self.line,
            "code.function.name": self.function,
        }


class Span:
    """One timed step. It begins when it is entered, or with each call of the function that it decorates."""

    def __init__(
        self,
        name: str,
        *,
        session_id: str | None = None,
        session_name: str | None = None,
        tags: Tags | None = None,
        attributes: Mapping[str, Any] | None = None,
        input: Any = ABSENT,
    ) -> None:
        self.name = str(name)
        self.session_id = None if session_id is None else str(session_id)
        self.session_name = session_name
        self._tags = tags
        self._attributes = attributes or {}
        self._input = input
        self._is_tool = self._attributes.get("gen_ai.operation.name") == "execute_tool"
        self._place: _CodePlace | None = None
        # What is recorded. It is replaced when the span begins.
        self._step = SpanData(self.name, {}, "0" * 16, "0" * 32, ended_at=0.0)
        # Its twin in OpenTelemetry, where the application uses that.
        self._twin: Any = None
        self._tokens: list[tuple[Token[Span | None], Any]] = []

    @property
    def id(self) -> str:
        """16 hexadecimal digits, as `feedback` and `signal` take them."""
        return self._step.id

    @property
    def trace_id(self) -> str:
        """32 hexadecimal digits, shared by all the spans of one trace."""
        return self._step.trace_id

    @property
    def _is_open(self) -> bool:
        return self._step.ended_at is None

    @never_raises
    def set_input(self, value: Any) -> None:
        """Record what the step was given."""
        self._set_content(
            "input", value, "gen_ai.tool.call.arguments" if self._is_tool else "mcp_evals.input"
        )

    @never_raises
    def set_output(self, value: Any) -> None:
        """Record what the step produced."""
        self._set_content("output", value, "gen_ai.tool.call.result" if self._is_tool else "mcp_evals.output")

    @never_raises
    def set_missing_content(self, input: Any, output: Any) -> None:
        """Record the input and the output, each unless the span has one."""
        if self._step.input is ABSENT and input is not None:
            self.set_input(input)
        if self._step.output is ABSENT:
            self.set_output(output)

    def _set_content(self, side: str, value: Any, attribute: str) -> None:
        if self._is_open:
            kept = content(value, keeps_shape=self._is_tool and side == "input" and bool(self._step.trial))
            setattr(self._step, side, kept)
            if self._twin and exports_content():
                self._twin.span.set_attribute(attribute, encode(without_keys(kept)))

    @never_raises
    def set_attributes(self, attributes: Mapping[str, Any]) -> None:
        """Add details by name. A value that is no text or number is kept as JSON."""
        if self._is_open:
            cleaned = cleaned_attributes(attributes)
            self._step.attributes |= cleaned
            if self._twin:
                self._twin.span.set_attributes(cleaned)

    @never_raises
    def set_tags(self, tags: Tags) -> None:
        """Add tags, by which traces can be found: names, or a dict of names and values."""
        stored = store_tags("span", self.id, tags)
        self.set_attributes({f"mcp_evals.tag.{name}": value for name, value in stored.items()})

    @never_raises
    def set_error(self, error: BaseException | str) -> None:
        """Mark the step as failed. An exception that leaves the span does this by itself."""
        if not self._is_open:
            return
        kind = "Error" if isinstance(error, str) else type(error).__name__
        message = redact(str(content(shorten(str(error), 2000))))
        self._step.error = (message or "error") if isinstance(error, str) else f"{kind}: {message}"
        self.set_attributes({"error.type": kind})
        if self._twin:
            self._twin.set_error(self._step.error, kind, message)

    @never_raises
    def begin(self, kind: Any = None, start_time: int | None = None) -> None:
        """Start it without making it the current span. The arguments are as in OpenTelemetry."""
        data = self._step = SpanData(redact(self.name), cleaned_attributes(self._attributes))
        if start_time is not None:
            data.started_at = start_time / 1e9
        parent = current_span()
        if parent and self.session_id in (None, parent.session_id):
            self.session_id, self.session_name = parent.session_id, self.session_name or parent.session_name
        if self.session_id:
            data.attributes |= cleaned_attributes(
                {"session.id": self.session_id, "session.name": self.session_name}
            )
        if self._place:
            data.attributes |= self._place.attributes()
        data.parent = parent._step if parent else None
        if data.trial and not (data.parent and data.parent.trial is data.trial):
            data.parent = _root_of(data.trial)
        self._twin = _start(data, kind)
        if self._tags:
            self.set_tags(self._tags)
        if self._input is not ABSENT:
            self.set_input(self._input)

    @never_raises
    def end(self, error: BaseException | None = None) -> None:
        """End a span that `begin` started."""
        if not self._is_open:
            return
        if error and not isinstance(error, GeneratorExit):
            self.set_error(error)
        data = self._step
        self.set_attributes({f"mcp_evals.prompt.{name}": version for name, version in data.prompts.items()})
        _finish(data, self._twin)

    def _activate(self) -> None:
        self._tokens.append((_CURRENT.set(self), self._twin and self._twin.attach()))

    def _deactivate(self) -> None:
        ours, theirs = self._tokens.pop()
        # An abandoned generator is closed in some other context.
        with suppress(ValueError):
            _CURRENT.reset(ours)
            if theirs:
                self._twin.detach(theirs)

    @contextmanager
    def as_current(self) -> Iterator[None]:
        """Make a span that has begun the parent of those that begin inside."""
        self._activate()
        try:
            yield
        finally:
            self._deactivate()

    def __enter__(self) -> Self:
        self.begin()
        self._activate()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._deactivate()
        self.end(error)

    async def __aenter__(self) -> Self:
        return self.__enter__()

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.__exit__(kind, error, traceback)

    def __call__(self, function: Function) -> Function:
        """The function's arguments become the input, and what it returns the output."""
        code = getattr(inspect.unwrap(function), "__code__", None)

        def span_for(input: Any) -> Span:
            made = Span(
                self.name or function.__name__,
                session_id=self.session_id,
                session_name=self.session_name,
                tags=self._tags,
                attributes=self._attributes,
                input=input,
            )
            if code and options.code_location:
                made._place = _CodePlace(code.co_filename, code.co_firstlineno, code.co_qualname)
            return made

        return cast(
            Function, functools.wraps(function)(_decorated(function, span_for, by_name=self._is_tool))
        )


def _decorated(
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


class ModelSpan(Span):
    """The span of a call to a model that we saw ourselves."""

    def __init__(self, name: str, started_at: float) -> None:
        super().__init__(name)
        self.begin("CLIENT", int(started_at * 1e9))
        note_own_call(self._step)

    @never_raises
    def end_with(self, call: ModelCall) -> None:
        data = self._step
        data.name, data.prompts = redact(call.name), call.prompts or links.prompts_in(call.input)
        data.cost_usd, data.original = call.cost_usd, call.original
        data.tokens, data.usage = call.tokens, call.reply.usage
        self.set_attributes(attributes_of(call))
        self._set_messages("input", call.input, "user")
        if (output := call.output()) is not None:
            self._set_messages("output", output, "assistant")
        if call.reply.error:
            self.set_error(call.reply.error)
        self.end()

    def _set_messages(self, side: str, value: Any, role: str) -> None:
        kept = content(value, keeps_shape=bool(self._step.trial))
        setattr(self._step, side, kept)
        if self._twin and kept != REDACTED and exports_content():
            self._twin.span.set_attribute(f"gen_ai.{side}.messages", as_json(conventional(kept, role)))


def _start(data: SpanData, kind: Any = None, *, is_root: bool = False) -> Any:
    """Give the span its ids, and return its twin in OpenTelemetry if it is to have one."""
    data.id = new_id()
    data.trace_id = data.parent.trace_id if data.parent else new_id(128)
    data.parent_id = data.parent.id if data.parent else None
    otel = linked_otel()
    return otel and otel.Twin(otel.link.tracer(), data, kind, is_root=is_root)


def _finish(data: SpanData, twin: Any) -> None:
    data.ended_at = time.time()
    # The application's sampler decides what production keeps. A trial needs every span.
    is_kept = data.trial or twin is None or twin.span.is_recording()
    if twin:
        twin.end()
    if not data.is_own_model_call and any(name.startswith("gen_ai.") for name in data.attributes):
        reading = read_span(data.name, data.attributes)
        data.unread = reading.unread if reading.usage and data.output is ABSENT else None
        count_reported_usage(data, reading.usage)
    if is_kept:
        keep(data)


def _root_of(trial: TrialContext) -> SpanData:
    """The span that makes a trial one trace. It exists only if the trial traces something."""
    if _root_of not in trial.shared:
        root = SpanData("trial", {}, role="trial")
        root.started_at -= time.perf_counter() - trial.started
        twin = _start(root, is_root=True)
        if trial.shared.setdefault(_root_of, root) is root:
            trial.end_trace = functools.partial(_finish, root, twin)
    return cast(SpanData, trial.shared[_root_of])


@overload
def span(name: Function, /) -> Function: ...
@overload
def span(
    name: str = "",
    *,
    session_id: str | None = None,
    session_name: str | None = None,
    tags: Tags | None = None,
    attributes: Mapping[str, Any] | None = None,
    input: Any = ABSENT,
) -> Span: ...
def span(name: Any = "", **details: Any) -> Any:
    """Time a step and record its input and output: `with span("answer") as current:` or `@span("answer")`.

    It works in async code too. Inner spans inherit the session.
    """
    if callable(name):
        return Span("")(name)
    made = Span(name, **details)
    if options.code_location:
        caller = sys._getframe(1)
        made._place = _CodePlace(caller.f_code.co_filename, caller.f_lineno, caller.f_code.co_qualname)
    return made


def current_span() -> Span | None:
    """The innermost span that this code runs in, or None."""
    found = _CURRENT.get()
    # A thread may outlive the trial that started it.
    return None if found and found._step.trial and found._step.trial.has_ended else found


def current_trace() -> str | None:
    """The id of the current trace, even if its spans are the application's own."""
    if found := current_span():
        return found.trace_id
    otel = linked_otel()
    return otel.current_trace_id() if otel else None


def current_session() -> str | None:
    """The `session_id` of the current span, or None."""
    return found.session_id if (found := current_span()) else None


def store_tags(subject: str, subject_id: str, tags: Tags) -> dict[str, str]:
    """A tag that is only a name has the value ""."""
    if isinstance(tags, str):
        tags = [tags]
    pairs = tags if isinstance(tags, Mapping) else dict.fromkeys(tags, "")
    clean = {redact(str(name)): redact(str(value)) for name, value in pairs.items()}
    if current_run() is None:
        for name, value in clean.items():
            writer.put(("tags", (subject_id, name, subject, timestamp(), as_json(value))))
    return clean


def _link_prompt(name: str, version: str) -> None:
    if found := current_span():
        found._step.prompts[name] = version


def _trace_model_call(call: ModelCall) -> None:
    ModelSpan(call.name, call.started_at).end_with(call)


links.on_use = _link_prompt
model_call.tracer = _trace_model_call
