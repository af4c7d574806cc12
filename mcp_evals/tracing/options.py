"""What `init` has been told, and how content is made fit to keep."""

import functools
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ParamSpec

from mcp_evals.calls.model_call import with_long_texts_cut
from mcp_evals.support.redaction import REDACTED, is_secret_name, may_hold_secret, redact, redact_all
from mcp_evals.support.storable import clipped, encode, to_plain
from mcp_evals.support.text import shorten
from mcp_evals.tracing.safe_parts import safe_attributes
from mcp_evals.tracing.writer import writer

P = ParamSpec("P")


@dataclass
class Options:
    code_location: bool = True
    redact: bool | Callable[[Any], Any] = False
    # The application has asked for tracing. Until then, only a trial's models and tools are watched.
    keeps_all_spans: bool = False


options = Options()


def exports_content() -> bool:
    """Unless OpenTelemetry's variable for it says otherwise, spans carry prompts and outputs."""
    mode = os.environ.get("OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT", "")
    return mode.strip().lower() in ("", "true", "span_only", "span_and_event")


def without_keys(plain: Any) -> Any:
    return redact_all(plain) if may_hold_secret(encode(plain)) else plain


def as_json(value: Any) -> str:
    """Clipped, and without keys."""
    return encode(without_keys(clipped(value)))


def content(value: Any, *, keeps_shape: bool = False) -> Any:
    """A prompt, a completion or a span's input or output, as plain data that the `redact` option allows.

    With `keeps_shape`, only its long texts are cut, so that a scorer can still read the calls in it.
    """
    if options.redact is True:
        return REDACTED
    cut = _cut_within if keeps_shape else clipped
    if not options.redact:
        return cut(value)
    try:
        return cut(options.redact(cut(value)))
    except Exception as problem:
        # Its message may quote the content.
        writer.drop("details", 1, f"the redact function raised {type(problem).__name__}")
        return REDACTED


def _cut_within(value: Any) -> Any:
    return with_long_texts_cut(to_plain(value))


def never_raises(function: Callable[P, None]) -> Callable[P, None]:
    """An error is counted and logged, since tracing must never fail the application."""

    @functools.wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> None:
        try:
            function(*args, **kwargs)
        except Exception as problem:
            writer.drop("details", 1, f"{function.__name__}: {problem}")

    return guarded


def cleaned_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Those that `redact=True` allows, without keys, and with a value that is no text or number as JSON."""
    found: dict[str, Any] = {}
    for name, value in (safe_attributes(attributes) if options.redact is True else attributes).items():
        if isinstance(value, str):
            found[str(name)] = REDACTED if is_secret_name(str(name)) else redact(shorten(value, 10_000))
        elif value is not None:
            found[str(name)] = value if isinstance(value, int | float) else as_json(value)
    return found
