"""What `init` has been told, and how content is made fit to keep."""

import functools
import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ParamSpec

from mcp_evals.core.redaction import REDACTED, may_hold_secret, redact_all
from mcp_evals.core.storable import clipped, encode
from mcp_evals.tracing.writer import writer

P = ParamSpec("P")


@dataclass
class Options:
    code_location: bool = True
    redact: bool | Callable[[Any], Any] = False


options = Options()


def as_json(value: Any) -> str:
    """Clipped, and without keys."""
    text = encode(clipped(value))
    return encode(redact_all(json.loads(text))) if may_hold_secret(text) else text


def content(value: Any) -> str:
    """A prompt, a completion or a span's input or output, as it may leave the application."""
    if options.redact is True:
        return encode(REDACTED)
    return as_json(options.redact(clipped(value)) if options.redact else value)


def never_raises(function: Callable[P, None]) -> Callable[P, None]:
    @functools.wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> None:
        try:
            function(*args, **kwargs)
        except Exception as problem:
            writer.drop("details", 1, f"{function.__name__}: {problem}")

    return guarded
