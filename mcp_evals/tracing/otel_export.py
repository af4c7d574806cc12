"""Hands spans to the SDK's own exporters, less the content that may not leave the process."""

import os
from collections.abc import Sequence

from opentelemetry.sdk.resources import OTELResourceDetector, Resource
from opentelemetry.sdk.trace import ReadableSpan
from opentelemetry.sdk.trace.export import BatchSpanProcessor, SpanExporter, SpanExportResult
from opentelemetry.sdk.util.instrumentation import InstrumentationScope
from opentelemetry.trace import Link, Status

from mcp_evals.calls.span_reading import read_span
from mcp_evals.tracing.exporting import unless_set
from mcp_evals.tracing.options import exports_content, options
from mcp_evals.tracing.safe_parts import safe_attributes, safe_name
from mcp_evals.tracing.span_data import OWN_LIBRARY
from mcp_evals.tracing.writer import writer

_SAFE_RESOURCE = ("service.", "telemetry.", "deployment.", "host.name", "openinference.project.name")
_ABOUT_MODELS = ("gen_ai.", "llm.", "openinference.", "traceloop.")


def batches_to(exporter: SpanExporter) -> BatchSpanProcessor:
    """`init`'s sizes and times apply wherever no standard variable gives one."""
    named = os.environ.get("OTEL_BSP_MAX_QUEUE_SIZE", "")
    queue = int(named) if named.isdecimal() else writer.buffer_size
    delay = unless_set(writer.flush_interval * 1000, "OTEL_BSP_SCHEDULE_DELAY")
    batch = unless_set(min(queue, 512), "OTEL_BSP_MAX_EXPORT_BATCH_SIZE")
    return BatchSpanProcessor(_RedactingExporter(exporter), queue, delay, batch)


class _RedactingExporter(SpanExporter):
    def __init__(self, exporter: SpanExporter) -> None:
        self._exporter = exporter

    def export(self, spans: Sequence[ReadableSpan]) -> SpanExportResult:
        return self._exporter.export([_safe_copy(span) if _is_private(span) else span for span in spans])

    def shutdown(self) -> None:
        self._exporter.shutdown()


def library_of(span: ReadableSpan) -> str:
    return span.instrumentation_scope.name if span.instrumentation_scope else ""


def _is_private(span: ReadableSpan) -> bool:
    # A `redact` function has already rewritten our own spans.
    if options.redact is True or (options.redact and library_of(span) != OWN_LIBRARY):
        return True
    return not exports_content() and any(name.startswith(_ABOUT_MODELS) for name in span.attributes or ())


def _safe_copy(span: ReadableSpan) -> ReadableSpan:
    attributes = dict(span.attributes or {})
    name = span.name if library_of(span) == OWN_LIBRARY else safe_name(span.name, attributes)
    attributes |= read_span(name, attributes).attributes
    configured = OTELResourceDetector().detect().attributes
    resource = {
        key: value
        for key, value in span.resource.attributes.items()
        if key.startswith(_SAFE_RESOURCE) or key in configured
    }
    scope = span.instrumentation_scope
    return ReadableSpan(
        name,
        span.context,
        span.parent,
        Resource(resource),
        safe_attributes(attributes),
        links=[Link(link.context) for link in span.links],
        kind=span.kind,
        status=Status(span.status.status_code),
        start_time=span.start_time,
        end_time=span.end_time,
        instrumentation_scope=scope and InstrumentationScope(scope.name, scope.version),
    )
