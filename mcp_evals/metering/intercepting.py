"""What every HTTP hook asks first: is this request a call to a model?"""

import re
from collections.abc import Callable, Iterable
from typing import Any
from urllib.parse import urlsplit

from mcp_evals.calls.formats.recognising import route_of
from mcp_evals.calls.streams import json_object
from mcp_evals.core.context import INSIDE_OWN_CALL, RunContext, current_run, live_runs, note_unseen_activity
from mcp_evals.metering.call import MeteredCall
from mcp_evals.metering.marks import MODEL_PATHS, SENDING, WRAPPED_CALL
from mcp_evals.metering.request import HEADERS_READ, ModelRequest
from mcp_evals.metering.watched_call import never_fails_the_call

# Paths of model APIs that we have no reader for.
_UNREAD_API = re.compile(
    r"(/api/(chat|generate|embed)|/v\d/(chat|embed|rerank)|/images/(generations|edits)"
    r"|/audio/(speech|transcriptions|translations)|:(batchE|e)mbedContents?|/models/[^/]+:predict"
    r"|/model/.+/invoke(-with-response-stream)?)$"
)
# Libraries give a header's name as text or as bytes.
_WANTED = {spelling: name for name in HEADERS_READ for spelling in (name, name.encode())}


def metering_run() -> RunContext | None:
    """The run that a request from here counts for, if it is to be looked at."""
    if SENDING.get() or INSIDE_OWN_CALL.get():
        return None
    # Under mcp_evals.run(), a thread that was started earlier knows of no run.
    run = current_run() or next(reversed(live_runs), None)
    return run if run and run.settings.metering else None


@never_fails_the_call
def intercept(
    run: RunContext,
    url: Callable[[], str],
    headers: Callable[[], Iterable[tuple[Any, Any]]],
    body: Callable[[], bytes | None],
) -> MeteredCall | None:
    """For a POST: the call, or None if it is other traffic. Its parts are read only as they are needed."""
    address = urlsplit(url())
    route = route_of(address.path)
    raw = body() if route else None
    request = json_object(raw) if raw else None
    if not (route and raw and request and route.wire.fits(request)):
        # A body that is streamed or compressed cannot be read, so the path has to tell.
        is_unread = request is None and address.path.endswith(MODEL_PATHS)
        note_unseen_activity(is_model_call=is_unread or bool(_UNREAD_API.search(address.path)))
        return None
    named = {_WANTED[lower]: _text(value) for name, value in headers() if (lower := name.lower()) in _WANTED}
    call = MeteredCall(run, ModelRequest(address, named, raw, request, route.wire, route.model_of(request)))
    call.begin()
    if wrapped := WRAPPED_CALL.get():
        wrapped.is_metered = True
    return call


def _text(value: Any) -> str:
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)


def as_bytes(body: Any) -> bytes | None:
    """None for a body that is streamed."""
    if isinstance(body, str):
        return body.encode()
    return bytes(body) if isinstance(body, bytes | bytearray) else None
