"""Tells a failing service from a fault of the task, by what happened and never by an error's words."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mcp_evals.core.context import TrialContext, current_trial

_OF_HTTPX = ("TimeoutException", "NetworkError", "RemoteProtocolError", "ProxyError")
# By package, so that none has to be imported. Subclasses count too, and litellm's are those of openai.
_NETWORK_ERRORS = {
    "builtins": ("ConnectionError", "TimeoutError"),
    "socket": ("gaierror",),
    "http": ("IncompleteRead",),
    "urllib": ("URLError",),
    "urllib3": ("TimeoutError", "ProtocolError", "ProxyError", "MaxRetryError"),
    "requests": ("ConnectionError", "Timeout", "ChunkedEncodingError", "RetryError"),
    **dict.fromkeys(("httpx", "httpx2"), _OF_HTTPX),
    "aiohttp": ("ClientConnectionError", "ClientPayloadError"),
    **dict.fromkeys(("openai", "anthropic"), ("APIConnectionError",)),
    "botocore": ("ConnectionError", "HTTPClientError"),
    "mcp_evals": ("ServiceError", "FailedRequest"),
}
_UNREACHABLE = (errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTUNREACH)


def is_outage_status(status: int | None) -> bool:
    """Whether an HTTP status blames the service, and not the request."""
    return status is not None and (status in (408, 429) or 500 <= status < 600)


def is_outage(error: BaseException | None) -> bool:
    """Whether the error, or one that led to it, is a failure of the network or of a service."""
    waiting, seen = [error], set()
    while waiting:
        if (one := waiting.pop()) is None or id(one) in seen:
            continue
        seen.add(id(one))
        status = _status_of(one) if isinstance(one, Exception) else None
        if is_outage_status(status) if status else _is_network_error(one):
            return True
        waiting += [one.__cause__, one.__context__]
        if isinstance(one, BaseExceptionGroup):
            waiting += one.exceptions
    return False


def _is_network_error(error: BaseException) -> bool:
    return (isinstance(error, OSError) and error.errno in _UNREACHABLE) or any(
        kind.__name__ in _NETWORK_ERRORS.get(kind.__module__.partition(".")[0], ())
        for kind in type(error).__mro__
    )


def _status_of(error: Exception) -> int | None:
    response = _part(error, "response")
    places = [(holder, name) for holder in (error, response) for name in ("status_code", "status")]
    for holder, name in (*places, (error, "code"), (_part(response, "ResponseMetadata"), "HTTPStatusCode")):
        if isinstance(status := _part(holder, name), int) and 100 <= status < 600:
            return status
    return None


def _part(holder: Any, name: str) -> Any:
    try:
        return holder[name] if isinstance(holder, dict) else getattr(holder, name)
    except Exception:
        # A property of the user's own class may raise anything.
        return None


@contextmanager
def waiting_for_model() -> Iterator[None]:
    """If the trial times out inside, a model has kept it waiting."""
    trial = current_trial()
    waits = trial.shared.setdefault(waiting_for_model, []) if trial else []
    waits.append(None)
    try:
        yield
    finally:
        waits.pop()


def waits_for_model(trial: TrialContext) -> bool:
    """Whether any of the trial's threads or async tasks has a call to a model under way."""
    return bool(trial.open_calls or trial.shared.get(waiting_for_model))
