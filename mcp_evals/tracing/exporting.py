"""Which exporters the standard OTEL_* variables ask for."""

import os
from collections.abc import Mapping
from importlib import import_module
from typing import Any, TypeVar

from mcp_evals.core.context import current_run
from mcp_evals.tracing.writer import log

Value = TypeVar("Value")
_TRANSPORTS = {"http/protobuf": "http", "grpc": "grpc"}


def _variable(name: str) -> str:
    """The one for traces overrides the one for all signals."""
    general = os.environ.get(f"OTEL_EXPORTER_OTLP_{name}", "")
    return (os.environ.get(f"OTEL_EXPORTER_OTLP_TRACES_{name}") or general).strip()


def unless_set(default: Value, *variables: str) -> Value | None:
    """An argument for the SDK, which reads its variables only where it is given None."""
    return None if any(os.environ.get(name) for name in variables) else default


def is_sdk_disabled() -> bool:
    return os.environ.get("OTEL_SDK_DISABLED", "").strip().lower() == "true"


def requested_exporters() -> list[str]:
    """Naming an endpoint asks for OTLP, unless OTEL_TRACES_EXPORTER says otherwise."""
    if is_sdk_disabled():
        return []
    default = "otlp" if _variable("ENDPOINT") else "none"
    named = (os.environ.get("OTEL_TRACES_EXPORTER") or default).lower().split(",")
    names = [name.strip() for name in named if name.strip()]
    return [] if "none" in names else names


def exporters_from_environment() -> dict[str, Any]:
    """By name. One that cannot be had is named in a warning."""
    found = {}
    for name in requested_exporters():
        protocol = _variable("PROTOCOL").lower() or "http/protobuf"
        if name == "console":
            found[name] = import_module("opentelemetry.sdk.trace.export").ConsoleSpanExporter()
        elif name != "otlp":
            warn_of_no_export(f"OTEL_TRACES_EXPORTER is {name}, and only otlp, console and none are known.")
        elif protocol not in _TRANSPORTS:
            warn_of_no_export(f"The OTLP protocol is {protocol}, and only http/protobuf and grpc are known.")
        elif exporter := otlp_exporter(_TRANSPORTS[protocol]):
            found[name] = exporter
    return found


def otlp_exporter(transport: str, url: str | None = None, headers: Mapping[str, str] | None = None) -> Any:
    """None, after a warning, if its package is missing. Without a URL it reads the OTEL_* variables."""
    try:
        module = import_module(f"opentelemetry.exporter.otlp.proto.{transport}.trace_exporter")
    except ImportError:
        warn_of_no_export(
            f"OTLP over {transport} needs the package opentelemetry-exporter-otlp-proto-{transport}."
        )
        return None
    timeout = unless_set(5, "OTEL_EXPORTER_OTLP_TRACES_TIMEOUT", "OTEL_EXPORTER_OTLP_TIMEOUT")
    return module.OTLPSpanExporter(url, headers=dict(headers) if headers else None, timeout=timeout)


def warn_of_no_export(why: str) -> None:
    warn(f"Spans are not exported. {why}")


def warn(message: str) -> None:
    if run := current_run():
        run.warn(message)
    else:
        log.warning("mcp-evals: %s", message)
