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
from mcp_evals.tracing.span_data import INPUT_ATTRIBUTES, OUTPUT_ATTRIBUTES, Step, keep
from mcp_evals.tracing.writer import writer

_SCOPE = "mcp_evals"
# The spans that have begun and not ended, ours and the application's, by id.
_open_steps: dict[str, Step] = {}
_MOST_OPEN = 100_000


class Twin:
    """The OpenTelemetry span that stands for one of ours. Starting it gives the step its ids and parent."""

    def __init__(self, tracer: trace.Tracer, step: Step, kind: Any, *, is_root: bool) -> None:
        self._step = step
        if not isinstance(kind, trace.SpanKind):
            kind = trace.SpanKind[kind or "INTERNAL"]
        parent = trace.INVALID_SPAN if is_root else _parent_for(step)
        self.span = tracer.start_span(
            step.name,
            trace.set_span_in_context(parent),
            kind,
            step.attributes,
            start_time=int(step.started_at * 1e9),
        )
        ids = self.span.get_span_context()
        if self.span.is_recording():
            step.id, step.trace_id = f"{ids.span_id:016x}", f"{ids.trace_id:032x}"
            step.parent_id = _id_of(parent.get_span_context())
            step.parent = _open_steps.get(step.parent_id or "", step.parent)
            _note_open(step)

    def attach(self) -> Any:
        return context.attach(trace.set_span_in_context(self.span))

    def detach(self, token: Any) -> None:
        context.detach(token)

    def set_error(self, description: str, kind: str, message: str) -> None:
        self.span.set_status(trace.Status(trace.StatusCode.ERROR, description))
        self.span.add_event("exception", {"exception.type": kind, "exception.message": message})

    def end(self) -> None:
        """The application may have changed the span through OpenTelemetry's own API."""
        step = self._step
        _open_steps.pop(step.id, None)
        if self.span.is_recording():
            if step.is_own_model_call:
                self.span.update_name(step.name)
            step.attributes |= getattr(self.span, "attributes", None) or {}
            step.error = step.error or _error_of(self.span)
        self.span.end(int((step.ended_at or step.started_at) * 1e9))


def _parent_for(step: Step) -> trace.Span:
    """OpenTelemetry's current span, unless only we know the parent, as in a thread or at a trial's top."""
    current = trace.get_current_span()
    known = _open_steps.get(_id_of(current.get_span_context()) or "")
    is_usable = known.trial is step.trial if known else step.trial is None
    if step.parent is None or (current.get_span_context().is_valid and is_usable):
        return current
    sampled = trace.TraceFlags(trace.TraceFlags.SAMPLED)
    ids = trace.SpanContext(int(step.parent.trace_id, 16), int(step.parent.id, 16), False, sampled)
    return trace.NonRecordingSpan(ids)


def _id_of(ids: Any) -> str | None:
    return f"{ids.span_id:016x}" if ids and ids.is_valid else None


def _note_open(step: Step) -> None:
    # Spans that are never ended must not fill the memory.
    if len(_open_steps) >= _MOST_OPEN:
        _open_steps.clear()
    _open_steps[step.id] = step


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
            _note_open(_step_for(span))

    @never_raises
    def on_end(self, span: Any) -> None:
        step = _open_steps.pop(f"{span.context.span_id:016x}", None)
        if step is None and link.keeps_application_spans and not _is_ours(span):
            # It began before we joined its provider.
            step = _step_for(span)
        if step is None:
            return
        step.name, step.ended_at, step.error = span.name, span.end_time / 1e9, _error_of(span)
        step.attributes = dict(span.attributes or {})
        # An application that has not asked for tracing is watched for its models and tools alone.
        if not (link.keeps_application_spans or any(name.startswith("gen_ai.") for name in step.attributes)):
            return
        for side, names in (("input", INPUT_ATTRIBUTES), ("output", OUTPUT_ATTRIBUTES)):
            if name := next((name for name in names if name in step.attributes), None):
                setattr(step, side, content(_parsed(step.attributes[name])))
        count_reported_usage(step)
        keep(step)

    def force_flush(self, timeout_millis: int = 30000) -> bool:
        writer.flush()
        return True


def _is_ours(span: Any) -> bool:
    return bool(span.instrumentation_scope) and span.instrumentation_scope.name == _SCOPE


def _step_for(span: Any) -> Step:
    step = Step(span.name, {}, f"{span.context.span_id:016x}", f"{span.context.trace_id:032x}")
    step.parent_id, step.started_at = _id_of(span.parent), span.start_time / 1e9
    step.parent = _open_steps.get(step.parent_id or "")
    return step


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
