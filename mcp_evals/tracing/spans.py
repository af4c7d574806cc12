"""`span`, as a context manager and as a decorator."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, Self, TypeVar, overload

from opentelemetry import context, trace

from mcp_evals.core.case import ABSENT
from mcp_evals.core.context import current_run, current_trial
from mcp_evals.core.redaction import REDACTED, is_secret_name, redact
from mcp_evals.core.text import shorten
from mcp_evals.llm import observing
from mcp_evals.prompts import links
from mcp_evals.store.database import timestamp
from mcp_evals.tracing.options import as_json, content, never_raises, options
from mcp_evals.tracing.provider import Details, TrialTrace, tracing
from mcp_evals.tracing.writer import writer

Function = TypeVar("Function", bound=Callable[..., Any])
Tags = Mapping[str, Any] | Iterable[str]

_CURRENT: ContextVar["Span | None"] = ContextVar("mcp_evals_span", default=None)
_NAMES = ("mcp_evals.input", "mcp_evals.output")
_TOOL_NAMES = ("gen_ai.tool.call.arguments", "gen_ai.tool.call.result")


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
        self.details = Details()
        self._given = (tags, attributes or {}, input)
        self._otel: trace.Span = trace.INVALID_SPAN
        self._tokens: list[tuple[Any, Any]] = []
        self._place: tuple[str, int, str] | None = None
        self._content_names = (
            _TOOL_NAMES
            if attributes and attributes.get("gen_ai.operation.name") == "execute_tool"
            else _NAMES
        )

    @property
    def id(self) -> str:
        return f"{self._otel.get_span_context().span_id:016x}"

    @property
    def trace_id(self) -> str:
        return f"{self._otel.get_span_context().trace_id:032x}"

    @never_raises
    def set_input(self, value: Any) -> None:
        self.details.input = content(value)
        self._otel.set_attribute(self._content_names[0], self.details.input)

    @never_raises
    def set_output(self, value: Any) -> None:
        self.details.output = content(value)
        self._otel.set_attribute(self._content_names[1], self.details.output)

    @never_raises
    def set_attributes(self, attributes: Mapping[str, Any]) -> None:
        self._otel.set_attributes(_attributes(attributes))

    @never_raises
    def set_tags(self, tags: Tags) -> None:
        self._otel.set_attributes(
            {f"mcp_evals.tag.{name}": value for name, value in store_tags("span", self.id, tags).items()}
        )

    @never_raises
    def set_error(self, error: BaseException | str) -> None:
        kind = "Error" if isinstance(error, str) else type(error).__name__
        message = REDACTED if options.redact is True else redact(shorten(str(error), 2000))
        self._otel.set_status(
            trace.StatusCode.ERROR, message if isinstance(error, str) else f"{kind}: {message}"
        )
        self._otel.set_attribute("error.type", kind)
        self._otel.add_event("exception", {"exception.type": kind, "exception.message": message})

    @never_raises
    def begin(self, kind: trace.SpanKind = trace.SpanKind.INTERNAL, start_time: int | None = None) -> None:
        """Start it without making it the current span."""
        tags, given, input = self._given
        tracer, attributes = tracing.tracer(), _attributes(given)
        if (parent := _CURRENT.get()) and self.session_id in (None, parent.session_id):
            self.session_id, self.session_name = parent.session_id, self.session_name or parent.session_name
        if self.session_id:
            attributes |= _attributes({"session.id": self.session_id, "session.name": self.session_name})
        if self._place:
            attributes["code.file.path"], attributes["code.line.number"], attributes["code.function.name"] = (
                self._place
            )
        within = None
        if (trial := current_trial()) and not trace.get_current_span().is_recording():
            trial.trace = trial.trace or TrialTrace(trial)
            within = trace.set_span_in_context(trial.trace.span)
        self._otel = tracer.start_span(redact(self.name), within, kind, attributes, start_time=start_time)
        if tags:
            self.set_tags(tags)
        if input is not ABSENT:
            self.set_input(input)

    @never_raises
    def end(self, error: BaseException | None = None) -> None:
        if error and not isinstance(error, GeneratorExit):
            self.set_error(error)
        if self._otel.is_recording():
            for name, version in self.details.prompts.items():
                self._otel.set_attribute(f"mcp_evals.prompt.{name}", version)
            tracing.processor.details[self._otel.get_span_context().span_id] = self.details
            self._otel.end()

    def _activate(self) -> None:
        self._tokens.append((_CURRENT.set(self), context.attach(trace.set_span_in_context(self._otel))))

    def _deactivate(self) -> None:
        ours, theirs = self._tokens.pop()
        # An abandoned generator is closed in some other context.
        with suppress(ValueError):
            _CURRENT.reset(ours)
            context.detach(theirs)

    @contextmanager
    def _active(self) -> Iterator[None]:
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
        from mcp_evals.tracing.decorating import decorated

        def begun(input: Any) -> Span:
            made = Span(
                self.name or function.__name__,
                session_id=self.session_id,
                session_name=self.session_name,
                tags=self._given[0],
                attributes=self._given[1],
                input=input,
            )
            code = getattr(inspect.unwrap(function), "__code__", None)
            made._place = (
                (code.co_filename, code.co_firstlineno, code.co_qualname)
                if code and options.code_location
                else None
            )
            return made

        traced: Function = functools.wraps(function)(
            decorated(function, begun, by_name=self._content_names is _TOOL_NAMES)
        )  # type: ignore[assignment]
        return traced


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
    """`with span("answer") as current:`, `async with`, or `@span("answer")`.

    Inner spans inherit the session.
    """
    if callable(name):
        return Span("")(name)
    made = Span(name, **details)
    if options.code_location:
        caller = sys._getframe(1)
        made._place = (caller.f_code.co_filename, caller.f_lineno, caller.f_code.co_qualname)
    return made


def current_span() -> Span | None:
    return _CURRENT.get()


def current_trace() -> str | None:
    """The id of the current trace, even if its spans are the application's own."""
    found = trace.get_current_span().get_span_context()
    return f"{found.trace_id:032x}" if found.is_valid else None


def current_session() -> str | None:
    return found.session_id if (found := _CURRENT.get()) else None


def store_tags(subject: str, subject_id: str, tags: Tags) -> dict[str, str]:
    """A tag that is only a name has the value ""."""
    pairs = (
        tags if isinstance(tags, Mapping) else dict.fromkeys([tags] if isinstance(tags, str) else tags, "")
    )
    clean = {redact(str(name)): redact(str(value)) for name, value in pairs.items()}
    for name, value in clean.items() if current_run() is None else ():
        writer.put(("tags", (subject_id, name, subject, timestamp(), as_json(value))))
    return clean


def _attributes(given: Mapping[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in given.items():
        if isinstance(value, str):
            found[str(name)] = REDACTED if is_secret_name(str(name)) else redact(shorten(value, 10_000))
        elif value is not None:
            found[str(name)] = value if isinstance(value, int | float) else as_json(value)
    return found


def _link_prompt(name: str, version: str) -> None:
    if found := _CURRENT.get():
        found.details.prompts[name] = version


def _trace_own_call(call: observing.ModelCall) -> None:
    from mcp_evals.tracing.model_calls import trace_own_call

    trace_own_call(call)


links.on_use = _link_prompt
observing.tracer = _trace_own_call
