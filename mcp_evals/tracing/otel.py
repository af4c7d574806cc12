"""The link to OpenTelemetry, which is imported only if the application uses it or asks for an export.

Our spans then have a twin in the application's provider, and the application's spans are kept like ours.
"""

import json
import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from opentelemetry import context, trace
from opentelemetry.sdk.trace import SpanProcessor, TracerProvider

from mcp_evals.core.context import current_trial
from mcp_evals.support.release import __version__
from mcp_evals.tracing.exporting import exporters_from_environment, otlp_exporter
from mcp_evals.tracing.options import content, never_raises
from mcp_evals.tracing.reported_usage import count_reported_usage
from mcp_evals.tracing.span_data import INPUT_ATTRIBUTES, OUTPUT_ATTRIBUTES, SpanData, keep
from mcp_evals.tracing.writer import writer

_SCOPE = "mcp_evals"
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
            data.attributes |= getattr(self.span, "attributes", None) or {}
            data.error = data.error or _error_of(self.span)
        self.span.end(int((data.ended_at or data.started_at) * 1e9))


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
    has_failed = status is not None and status.status_code is trace.StatusCode.ERROR
    return str(status.description or "error") if status and has_failed else None


def current_trace_id() -> str | None:
    ids = trace.get_current_span().get_span_context()
    return f"{ids.trace_id:032x}" if ids.is_valid else None


class _ApplicationSpans(SpanProcessor):
    """Keeps the spans that others make."""

    @never_raises
    def on_start(self, span: Any, parent_context: Any = None) -> None:
        if not _is_ours(span) and (link.keeps_application_spans or current_trial()):
            _note_open(_data_of(span))

    @never_raises
    def on_end(self, span: Any) -> None:
        data = _open_spans.pop(f"{span.context.span_id:016x}", None)
        if data is None and link.keeps_application_spans and not _is_ours(span):
            # It began before we joined its provider.
            data = _data_of(span)
        if data is None:
            return
        data.name, data.ended_at, data.error = span.name, span.end_time / 1e9, _error_of(span)
        data.attributes = dict(span.attributes or {})
        # An application that has not asked for tracing is watched for its models and tools alone.
        if not (link.keeps_application_spans or any(name.startswith("gen_ai.") for name in data.attributes)):
            return
        for side, names in (("input", INPUT_ATTRIBUTES), ("output", OUTPUT_ATTRIBUTES)):
            if name := next((name for name in names if name in data.attributes), None):
                setattr(data, side, content(_parsed(data.attributes[name])))
        count_reported_usage(data)
        keep(data)

    def force_flush(self, timeout_millis: int = 30000) -> bool:
        writer.flush()
        return True


def _is_ours(span: Any) -> bool:
    return bool(span.instrumentation_scope) and span.instrumentation_scope.name == _SCOPE


def _data_of(span: Any) -> SpanData:
    data = SpanData(span.name, {}, f"{span.context.span_id:016x}", f"{span.context.trace_id:032x}")
    data.parent_id, data.started_at = _id_of(span.parent), span.start_time / 1e9
    data.parent = _open_spans.get(data.parent_id or "")
    return data


def _parsed(value: Any) -> Any:
    with suppress(TypeError, ValueError):
        return json.loads(value)
    return value


class _Link:
    """Our own provider never becomes the global one, so the application can still set its own, even later."""

    def __init__(self) -> None:
        self.keeps_application_spans = False
        self._processor = _ApplicationSpans()
        self._exporting: dict[str, SpanProcessor] = {}
        self._providers: list[Any] = []
        self._joined: list[Any] = []
        self._global: object = None
        self._tracer: Any = None
        self._lock = threading.RLock()

    def join_global_provider(self) -> None:
        if hasattr(provider := trace.get_tracer_provider(), "add_span_processor"):
            self._join(provider)

    def _join(self, provider: Any) -> None:
        """Be told of the spans that a provider of the application's makes."""
        with self._lock:
            if not any(provider is known for known in self._joined):
                self._joined.append(provider)
                provider.add_span_processor(self._processor)

    def tracer(self) -> trace.Tracer:
        self.keeps_application_spans = True
        if (found := trace.get_tracer_provider()) is not self._global:
            with self._lock:
                if found is not self._global:
                    self._use(found)
        tracer: trace.Tracer = self._tracer
        return tracer

    def _use(self, found: Any) -> None:
        is_set_up = hasattr(found, "add_span_processor")
        provider = found if is_set_up else TracerProvider()
        self._join(provider)
        for processor in self._exporting.values():
            provider.add_span_processor(processor)
        self._providers.append(provider)
        self._tracer, self._global = provider.get_tracer(_SCOPE, __version__), found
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
        from opentelemetry.sdk.trace.export import BatchSpanProcessor

        size = writer.buffer_size
        processor = BatchSpanProcessor(exporter, size, writer.flush_interval * 1000, min(size, 512))
        self._exporting[name] = processor
        for provider in self._providers:
            provider.add_span_processor(processor)

    def flush_exports(self) -> None:
        for processor in self._exporting.values():
            processor.force_flush(5000)


link = _Link()
