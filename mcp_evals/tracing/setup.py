"""`init` and `flush`."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mcp_evals.core import limits
from mcp_evals.core.context import current_run
from mcp_evals.core.errors import UsageError
from mcp_evals.core.project import find_root
from mcp_evals.core.settings import load_settings, set_application_project
from mcp_evals.tracing import integrations as patching
from mcp_evals.tracing.online import pool
from mcp_evals.tracing.options import options
from mcp_evals.tracing.provider import tracing
from mcp_evals.tracing.writer import log, writer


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
    """Set tracing up. docs/production.md describes each option."""
    limits.check_seconds("flush_interval", flush_interval)
    limits.check_count("buffer_size", buffer_size, 10_000_000)
    libraries = (
        patching.LIBRARIES
        if integrations is True
        else [integrations]
        if isinstance(integrations, str)
        else integrations or ()
    )
    if unknown := set(libraries) - set(patching.LIBRARIES):
        raise UsageError(
            f"There is no integration {min(unknown)!r}. There are {', '.join(patching.LIBRARIES)}."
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
    patching.integrations.enable(libraries)
    tracing.tracer()
    if otlp_endpoint:
        tracing.export_to(otlp_endpoint, otlp_headers)
    if debug:
        log.setLevel(logging.DEBUG)
        if not log.hasHandlers():
            log.addHandler(logging.StreamHandler())


def flush(timeout: float = 30) -> dict[str, int]:
    """Wait for online scores, write all that is buffered, and return how much has been dropped so far."""
    pool.wait(timeout)
    writer.flush()
    tracing.flush_exports()
    return dict(writer.dropped)
