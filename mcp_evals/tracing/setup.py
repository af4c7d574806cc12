"""`init` and `flush`."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mcp_evals.calls import model_call
from mcp_evals.core.context import current_run
from mcp_evals.core.current_settings import set_application_project
from mcp_evals.project.root import find_root
from mcp_evals.project.settings import load_settings
from mcp_evals.support import limits
from mcp_evals.support.errors import UsageError
from mcp_evals.support.import_watch import ImportWatch
from mcp_evals.tracing import wrapping
from mcp_evals.tracing.exporting import warn_of_no_export
from mcp_evals.tracing.online import pool
from mcp_evals.tracing.options import options
from mcp_evals.tracing.otel_loading import NEEDS_SDK, linked_otel, load_otel
from mcp_evals.tracing.writer import log, writer

# The application may set up OpenTelemetry after `init`.
_sdk_watch = ImportWatch(lambda sdk: load_otel())


def init(
    *,
    project: str | os.PathLike[str] | None = None,
    flush_interval: float = 1.0,
    buffer_size: int = 20_000,
    code_location: bool = True,
    integrations: bool | Sequence[str] = True,
    redact: bool | Callable[[Any], Any] = False,
    otlp_endpoint: str | None = None,
    otlp_headers: Mapping[str, str] | None = None,
    debug: bool = False,
) -> None:
    """Trace every call that this application makes through openai, anthropic, google-genai or litellm.

    Spans go to the history of `project`, and to `otlp_endpoint` if one is given. `redact` keeps prompts and
    outputs out, or rewrites them. docs/production.md describes each option.
    """
    limits.check_seconds("flush_interval", flush_interval)
    limits.check_count("buffer_size", buffer_size, 10_000_000)
    libraries = _libraries(integrations)
    if unknown := set(libraries) - set(wrapping.LIBRARIES):
        raise UsageError(
            f"There is no integration {min(unknown)!r}. There are {', '.join(wrapping.LIBRARIES)}."
        )
    if otlp_endpoint and not otlp_endpoint.startswith(("http://", "https://")):
        raise UsageError(f"otlp_endpoint is an address such as http://127.0.0.1:4318, not {otlp_endpoint!r}.")
    # In a run, the application's own choice of project must not divert the run's history.
    if current_run() is None:
        writer.flush()
        writer.settings = load_settings(find_root(project))
        set_application_project(writer.settings.root if project else None)
    writer.flush_interval, writer.buffer_size = flush_interval, buffer_size
    options.code_location, options.redact = code_location, redact
    wrapping.integrations.enable(libraries)
    model_call.content_is_private = bool(redact)
    _link_to_opentelemetry(otlp_endpoint, otlp_headers)
    if debug:
        log.setLevel(logging.DEBUG)
        if not log.hasHandlers():
            log.addHandler(logging.StreamHandler())


def _libraries(integrations: bool | Sequence[str]) -> Sequence[str]:
    if integrations is True:
        return list(wrapping.LIBRARIES)
    if isinstance(integrations, str):
        return [integrations]
    return integrations or []


def _link_to_opentelemetry(endpoint: str | None, headers: Mapping[str, str] | None) -> None:
    options.keeps_all_spans = True
    _sdk_watch.start(["opentelemetry.sdk.trace"])
    otel = load_otel() if endpoint else linked_otel()
    if otel:
        otel.link.tracer()
    if endpoint and otel:
        otel.link.export_to(endpoint, headers)
    elif endpoint:
        warn_of_no_export(NEEDS_SDK)


def flush(timeout: float = 30) -> dict[str, int]:
    """Wait for online scores, write all that is buffered, and return how much has been dropped so far."""
    pool.wait(timeout)
    writer.flush()
    if otel := linked_otel():
        otel.link.flush_exports()
    return dict(writer.dropped)
