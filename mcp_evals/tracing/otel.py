"""The link to OpenTelemetry, which is imported only if the application uses it or asks for an export.

Our spans then have a twin in the application's provider, and the application's spans are kept like ours.
"""

import functools
import multiprocessing
import threading
import time
from collections.abc import Mapping
from typing import Any
from weakref import WeakSet

from opentelemetry import context, trace
from opentelemetry.sdk.trace import SpanProcessor, Tracer, TracerProvider
from opentelemetry.sdk.trace.sampling import Decision, Sampler, SamplingResult

from mcp_evals.calls.span_reading import read_span
from mcp_evals.core.context import current_trial
from mcp_evals.support.redaction import REDACTED
from mcp_evals.support.release import __version__
from mcp_evals.tracing.exporting import (
    exporters_from_environment,
    is_sdk_disabled,
    otlp_exporter,
    warn,
    warn_of_no_export,
)
from mcp_evals.tracing.options import content, never_raises, options
from mcp_evals.tracing.otel_export import batches_to, library_of
from mcp_evals.tracing.reported_usage import count_reported_usage
from mcp_evals.tracing.safe_parts import safe_attributes, safe_name
from mcp_evals.tracing.span_data import OWN_LIBRARY, SpanData, keep
from mcp_evals.tracing.writer import writer

# The spans that have begun and not ended, ours and the application's, by id.
_open_spans: dict[str, SpanData] = {}
_MOST_OPEN = 100_000


class Twin:
    """The OpenTelemetry span that stands for one of ours. Starting it gives the data its ids and parent."""

    def __init__(self, tracer: trace.Tracer, data: SpanData, kind: Any, *, is_root: bool) -> None:
        self._data = data
        if not isinstance(kind, trace.SpanKind):
            kind = trace.SpanKind[kind or "INTERNAL"]
        parent = trace.INVALID_SPAN if is_root else _parent_for(data)
        self.span = tracer.start_span(
            data.name,
            trace.set_span_in_context(parent),
            kind,
            data.attributes,
            start_time=int(data.started_at * 1e9),
        )
        ids = self.span.get_span_context()
        if self.span.is_recording():
            data.id, data.trace_id = f"{ids.span_id:016x}", f"{ids.trace_id:032x}"
            data.parent_id = _id_of(parent.get_span_context())
            data.parent = _open_spans.get(data.parent_id or "", data.parent)
            _note_open(data)

    def attach(self) -> Any:
        return context.attach(trace.set_span_in_context(self.span))

    def detach(self, token: Any) -> None:
        context.detach(token)

    def set_error(self, description: str, kind: str, message: str) -> None:
        self.span.set_status(trace.Status(trace.StatusCode.ERROR, description))
        self.span.add_event("exception", {"exception.type": kind, "exception.message": message})

    def end(self) -> None:
        """The application may have changed the span through OpenTelemetry's own API."""
        data = self._data
        _open_spans.pop(data.id, None)
        if self.span.is_recording():
            if data.is_own_model_call:
                self.span.update_name(data.name)
            attributes = getattr(self.span, "attributes", None) or {}
            data.attributes |= safe_attributes(attributes) if options.redact is True else attributes
            data.error = data.error or _error_of(self.span)
        elif not is_sdk_disabled():
            _say_that_sampling_drops_traces()
        self.span.end(int((data.ended_at or data.started_at) * 1e9))


@functools.cache
def _say_that_sampling_drops_traces() -> None:
    warn("OpenTelemetry's sampler drops some traces, and the history does not keep those either.")


def _parent_for(data: SpanData) -> trace.Span:
    """OpenTelemetry's current span, unless only we know the parent, as in a thread or at a trial's top."""
    current = trace.get_current_span()
    known = _open_spans.get(_id_of(current.get_span_context()) or "")
    is_usable = known.trial is data.trial if known else data.trial is None
    if data.parent is None or (current.get_span_context().is_valid and is_usable):
        return current
    sampled = trace.TraceFlags(trace.TraceFlags.SAMPLED)
    ids = trace.SpanContext(int(data.parent.trace_id, 16), int(data.parent.id, 16), False, sampled)
    return trace.NonRecordingSpan(ids)


def _id_of(ids: Any) -> str | None:
    return f"{ids.span_id:016x}" if ids and ids.is_valid else None


def _note_open(data: SpanData) -> None:
    # Spans that are never ended must not fill the memory.
    if len(_open_spans) >= _MOST_OPEN:
        _open_spans.clear()
    _open_spans[data.id] = data


def _error_of(span: Any) -> str | None:
    status = getattr(span, "status", None)
    if status is None or status.status_code is not trace.StatusCode.ERROR:
        return None
    return REDACTED if options.redact else str(status.description or "error")


def current_trace_id() -> str | None:
    ids = trace.get_current_span().get_span_context()
    return f"{ids.trace_id:032x}" if ids.is_valid else None


class _ApplicationSpans(SpanProcessor):
    """Keeps the spans that others make."""

    @never_raises
    def on_start(self, span: Any, parent_context: Any = None) -> None:
        trial = current_trial()
        if library_of(span) != OWN_LIBRARY and (options.keeps_all_spans or trial):
            _note_open(data := _data_of(span))
            if trial and data.role == "task":
                begun = trial.shared.setdefault(_keep_open_calls, {})
                begun[data] = span
                trial.keep_open_spans = functools.partial(_keep_open_calls, begun)

    @never_raises
    def on_end(self, span: Any) -> None:
        data = _open_spans.pop(f"{span.context.span_id:016x}", None)
        if data is None and options.keeps_all_spans and library_of(span) != OWN_LIBRARY:
            # It began before we joined its provider.
            data = _data_of(span)
        if data and data.ended_at is None:
            _keep_as_ended(data, span)

    def force_flush(self, timeout_millis: int = 30000) -> bool:
        writer.flush()
        return True


@never_raises
def _keep_open_calls(begun: dict[SpanData, Any]) -> None:
    """A stream that the task holds on to has a span that has not ended, and is a call all the same."""
    for data, span in reversed(list(begun.items())):
        if "gen_ai.operation.name" in read_span(span.name, dict(span.attributes or {})).attributes:
            _keep_as_ended(data, span)


def _keep_as_ended(data: SpanData, span: Any) -> None:
    if data.trial:
        data.trial.shared.get(_keep_open_calls, {}).pop(data, None)
    given = dict(span.attributes or {})
    data.name = safe_name(span.name, given) if options.redact else span.name
    is_client = span.kind is trace.SpanKind.CLIENT
    reading = read_span(data.name, given, is_whole=not span.dropped_attributes, is_client=is_client)
    attributes = given | reading.attributes | {"otel.scope.name": library_of(span)}
    is_of_call = reading.unread or any(name.startswith("gen_ai.") for name in attributes)
    if not (options.keeps_all_spans or is_of_call):
        return
    data.attributes = safe_attributes(attributes) if options.redact else attributes
    data.ended_at, data.error, data.unread = (
        (span.end_time or time.time_ns()) / 1e9,
        _error_of(span),
        reading.unread,
    )
    for side, value in (("input", reading.input), ("output", reading.output)):
        if value is not None:
            setattr(data, side, content(value, keeps_shape=bool(data.trial and reading.attributes)))
    count_reported_usage(data, reading.usage)
    keep(data)


class _RecordingTrials(Sampler):
    """A trial needs every span. One that the application's sampler drops is still not exported."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler

    def should_sample(self, *args: Any, **kwargs: Any) -> SamplingResult:
        result = self._sampler.should_sample(*args, **kwargs)
        if result.decision is not Decision.DROP or not current_trial():
            return result
        attributes = args[4] if len(args) > 4 else kwargs.get("attributes")
        return SamplingResult(Decision.RECORD_ONLY, attributes, result.trace_state)

    def get_description(self) -> str:
        return self._sampler.get_description()


def _data_of(span: Any) -> SpanData:
    data = SpanData(span.name, {}, f"{span.context.span_id:016x}", f"{span.context.trace_id:032x}")
    data.parent_id, data.started_at = _id_of(span.parent), span.start_time / 1e9
    data.parent = _open_spans.get(data.parent_id or "")
    return data


class _Link:
    """Our own provider never becomes the global one, so the application can still set its own, even later."""

    def __init__(self) -> None:
        self._exporting: dict[str, SpanProcessor] = {}
        self._providers: list[Any] = []
        self._joined: WeakSet[Any] = WeakSet()
        self._global: object = None
        self._tracer: Any = None
        self._lock = threading.RLock()

    @never_raises
    def join(self, tracer: Any) -> None:
        """Be told of the spans that this tracer's provider makes."""
        if not isinstance(tracer, Tracer) or isinstance(tracer.sampler, _RecordingTrials):
            return
        with self._lock:
            if tracer.span_processor not in self._joined:
                self._joined.add(tracer.span_processor)
                tracer.span_processor.add_span_processor(_ApplicationSpans())
            tracer.sampler = _RecordingTrials(tracer.sampler)
        # It may be a new global provider, whose spans our exporters must get from the first.
        if self._exporting:
            self.tracer()

    def tracer(self) -> trace.Tracer:
        options.keeps_all_spans = True
        if (found := trace.get_tracer_provider()) is not self._global:
            with self._lock:
                if found is not self._global:
                    self._use(found)
        tracer: trace.Tracer = self._tracer
        return tracer

    def _use(self, found: Any) -> None:
        is_set_up = hasattr(found, "add_span_processor")
        provider = found if is_set_up else TracerProvider()
        for processor in self._exporting.values():
            provider.add_span_processor(processor)
        self._providers.append(provider)
        self._tracer, self._global = provider.get_tracer(OWN_LIBRARY, __version__), found
        self.join(self._tracer)
        # An application with a provider of its own already exports to what the variables name.
        if not is_set_up:
            for name, exporter in exporters_from_environment().items():
                self._add_exporter(name, exporter)

    def export_to(self, endpoint: str, headers: Mapping[str, str] | None) -> None:
        with self._lock:
            url = endpoint.rstrip("/").removesuffix("/v1/traces") + "/v1/traces"
            if url not in self._exporting and (exporter := otlp_exporter("http", url, headers)):
                self._add_exporter(url, exporter)

    def _add_exporter(self, name: str, exporter: Any) -> None:
        try:
            processor = self._exporting[name] = batches_to(exporter)
        except ValueError as problem:
            warn_of_no_export(f"The OTEL_BSP_* variables are refused: {problem}")
            return
        for provider in self._providers:
            provider.add_span_processor(processor)

    def flush_exports(self) -> None:
        for processor in self._exporting.values():
            processor.force_flush(5000)

    @never_raises
    def flush_providers(self) -> None:
        """A child of multiprocessing ends without the SDK's own last export."""
        for provider in self._providers if multiprocessing.parent_process() else ():
            provider.force_flush()


def _join_every_provider() -> None:
    """Instrumentation may be given a provider that is not the global one, and nothing lists those."""
    start_span = Tracer.start_span

    @functools.wraps(start_span)
    def joining(tracer: Tracer, *args: Any, **kwargs: Any) -> trace.Span:
        link.join(tracer)
        return start_span(tracer, *args, **kwargs)

    Tracer.start_span = joining  # type: ignore[method-assign, assignment]


link = _Link()
writer.before_exit.append(link.flush_providers)
_join_every_provider()
if is_sdk_disabled():
    warn(
        "OTEL_SDK_DISABLED is true, so no span is exported, none is kept in the history outside a run, and "
        "other libraries' spans are not seen. Unset it to trace."
    )
