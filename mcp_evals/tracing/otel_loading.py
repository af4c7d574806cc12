"""Loads the link to OpenTelemetry when it is needed. Tracing works without it."""

import functools
import sys
from contextlib import suppress
from types import ModuleType

from mcp_evals.core.current_settings import current_settings
from mcp_evals.support.errors import EvalsError
from mcp_evals.tracing.exporting import requested_exporters, warn_of_no_export

NEEDS_SDK = "That needs the packages opentelemetry-sdk and opentelemetry-exporter-otlp-proto-http."


def linked_otel() -> ModuleType | None:
    """`mcp_evals.tracing.otel`, if the application has imported OpenTelemetry or has asked for an export."""
    if _environment_asks_for_export() or "opentelemetry.trace" in sys.modules:
        return load_otel()
    return None


@functools.cache
def load_otel() -> ModuleType | None:
    """None where the SDK is missing, or is a version that cannot be imported."""
    try:
        from mcp_evals.tracing import otel
    except Exception:
        return None
    return otel


@functools.cache
def _environment_asks_for_export() -> bool:
    # Reading the settings also makes the keys in .env known, even to an application that calls no init.
    with suppress(EvalsError, OSError):
        current_settings()
    if requested_exporters() and load_otel() is None:
        warn_of_no_export(NEEDS_SDK)
    return bool(requested_exporters())
