"""Joins the application's OpenTelemetry provider, or stands in for one, and keeps the spans that end."""

import json
import os
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from opentelemetry import trace
from opentelemetry.sdk.trace import ReadableSpan, SpanProcessor, TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor

from mcp_evals.core.context import TrialContext, current_run, current_trial
from mcp_evals.core.errors import EvalsError
from mcp_evals.core.redaction import redact
from mcp_evals.core.settings import Settings, current_settings
from mcp_evals.core.version import __version__
from mcp_evals.llm.prices import Tokens, cost_of
from mcp_evals.store.database import timestamp
from mcp_evals.store.traces import COLUMNS
from mcp_evals.tracing.options import as_json, content, never_raises
from mcp_evals.tracing.writer import writer

_KINDS = {
    "execute_tool": "tool",
    **dict.fromkeys(("chat", "embeddings", "text_completion", "generate_content"), "model"),
}
_CONTENT = {
    "input": ("mcp_evals.input", "gen_ai.input.messages", "gen_ai.tool.call.arguments"),
    "output": ("mcp_evals.output", "gen_ai.output.messages", "gen_ai.tool.call.result"),
}
# Attributes that have a column or a table of their own.
_KEPT_APART = (
    "mcp_evals.",
    "session.",
    "gen_ai.prompt",
    "gen_ai.completion",
    "gen_ai.system_instructions",
    *_CONTENT["input"],
    *_CONTENT["output"],
)


@dataclass(slots=True)
class Details:
    """What the history keeps of one of our spans besides its attributes. `input` and `output` are JSON."""

    input: str | None = None
    output: str | None = None
    tokens: Tokens | None = None
    cost_usd: float | None = None
    prompts: dict[str, str] = field(default_factory=dict)


class _ToHistory(SpanProcessor):
    """A span that begins in a trial belongs to that case; one outside a run is the application's."""

    def __init__(self) -> None:
        self.details: dict[int, Details] = {}
        self._trials: dict[int, TrialContext] = {}

    def on_start(self, span: Any, parent_context: Any = None) -> None:
        if trial := current_trial():
            self._trials[span.context.span_id] = trial

    @never_raises
    def on_end(self, span: ReadableSpan) -> None:
        span_id = span.context.span_id if span.context else 0
        details = self.details.pop(span_id, None)
        if trial := self._trials.pop(span_id, None):
            record = dict(zip(COLUMNS["spans"], _row(span, details, trial.run.settings), strict=True))
            parsed = {
                name: json.loads(record[name])
                for name in ("prompts", "attributes", "input", "output")
                if record[name]
            }
            trial.add_span(
                {name: value for name, value in (record | parsed).items() if value is not None}
                | {"started_at": (span.start_time or 0) / 1e9}
            )
        elif current_run() is None:
            writer.put(("spans", partial(_row, span, details)))

    def force_flush(self, timeout_millis: int = 30000) -> bool:
        writer.flush()
        return True


def _row(span: Any, details: Details | None, settings: Settings) -> tuple[Any, ...]:
    attributes: dict[str, Any] = dict(span.attributes or {})
    details = details or _foreign_details(attributes)
    model, tokens = attributes.get("gen_ai.request.model"), details.tokens
    cost = (
        cost_of(str(model), tokens, settings)
        if details.cost_usd is None and model and tokens
        else details.cost_usd
    )
    rest = {name: value for name, value in attributes.items() if not name.startswith(_KEPT_APART)}
    failed = span.status.status_code is trace.StatusCode.ERROR
    texts = [
        attributes.get(name)
        for name in ("session.id", "session.name", "gen_ai.request.model", "gen_ai.response.id")
    ]
    return (
        f"{span.context.span_id:016x}",
        f"{span.context.trace_id:032x}",
        f"{span.parent.span_id:016x}" if span.parent else None,
        redact(span.name),
        _KINDS.get(attributes.get("gen_ai.operation.name", ""), "span"),
        timestamp(span.start_time / 1e9),
        (span.end_time - span.start_time) / 1e9,
        redact(span.status.description or "error") if failed else None,
        *(None if text is None else redact(str(text)) for text in texts),
        tokens and tokens.prompt,
        tokens and tokens.output,
        cost,
        as_json(details.prompts) if details.prompts else None,
        as_json(rest) if rest else None,
        details.input,
        details.output,
    )


def _foreign_details(attributes: Mapping[str, Any]) -> Details:
    """Of a span that an instrumentation package made, by the GenAI conventions."""
    counts = [attributes.get(f"gen_ai.usage.{side}_tokens", 0) for side in ("input", "output")]
    details = Details(
        tokens=Tokens(*counts) if any(counts) and all(type(count) is int for count in counts) else None
    )
    for side, names in _CONTENT.items():
        for value in [attributes[name] for name in names if name in attributes][:1]:
            try:
                setattr(details, side, content(json.loads(value)))
            except (TypeError, ValueError):
                setattr(details, side, content(value))
    return details


class _Tracing:
    """Our own provider never becomes the global one, so the application can still set its own, even later."""

    def __init__(self) -> None:
        self.processor = _ToHistory()
        self._exporting: dict[str | None, SpanProcessor] = {}
        self._providers: list[Any] = []
        self._global: object = None
        self._tracer: Any = None
        self._lock = threading.RLock()

    def tracer(self) -> trace.Tracer:
        if (found := trace.get_tracer_provider()) is not self._global:
            # Reading the settings makes the keys in .env known, even to an application that calls no init.
            with suppress(EvalsError, OSError):
                current_settings()
            with self._lock:
                joined = hasattr(found, "add_span_processor")
                provider: Any = found if joined else TracerProvider()
                if found is not self._global:
                    for processor in (self.processor, *self._exporting.values()):
                        provider.add_span_processor(processor)
                    self._providers.append(provider)
                    self._tracer, self._global = provider.get_tracer("mcp_evals", __version__), found
                # An application with a provider of its own already exports to what these variables name.
                if not joined and (
                    os.environ.get("OTEL_EXPORTER_OTLP_ENDPOINT")
                    or os.environ.get("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT")
                ):
                    self.export_to(None, None)
        tracer: trace.Tracer = self._tracer
        return tracer

    def export_to(self, endpoint: str | None, headers: Mapping[str, str] | None) -> None:
        from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter

        with self._lock:
            if endpoint not in self._exporting:
                url = endpoint and endpoint.rstrip("/").removesuffix("/v1/traces") + "/v1/traces"
                exporter = OTLPSpanExporter(url, headers=dict(headers) if headers else None, timeout=5)
                size = writer.buffer_size
                self._exporting[endpoint] = BatchSpanProcessor(
                    exporter, size, writer.flush_interval * 1000, min(size, 512)
                )
                for provider in self._providers:
                    provider.add_span_processor(self._exporting[endpoint])

    def flush_exports(self) -> None:
        for processor in self._exporting.values():
            processor.force_flush(5000)


tracing = _Tracing()


class TrialTrace:
    """The span that makes a trial one trace. It exists only if the trial traces something."""

    def __init__(self, trial: TrialContext) -> None:
        began = time.time_ns() - int((time.perf_counter() - trial.started) * 1e9)
        self.span = tracing.tracer().start_span(
            "trial", trace.set_span_in_context(trace.INVALID_SPAN), start_time=began
        )

    def finish(self) -> None:
        self.span.end()
