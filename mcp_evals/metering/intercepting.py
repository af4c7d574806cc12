"""What every HTTP hook asks first: is this request a call to a model, and is it to be sent?"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, Literal, NamedTuple
from urllib.parse import urlsplit

from mcp_evals.calls.formats.recognising import route_of
from mcp_evals.calls.streams import json_object
from mcp_evals.core.context import INSIDE_OWN_CALL, RunContext, current_run, live_runs, note_unseen_activity
from mcp_evals.core.unseen_calls import note_unread_call
from mcp_evals.metering import stream_usage
from mcp_evals.metering.call import MeteredCall, refusal
from mcp_evals.metering.marks import ACCOUNTED_FOR, SENDING, WRAPPED_CALL
from mcp_evals.metering.replay import HttpReply
from mcp_evals.metering.request import ModelRequest
from mcp_evals.metering.unread_apis import unread_call
from mcp_evals.metering.watched_call import never_fails_the_call


class Post(NamedTuple):
    """A POST that an application is about to send."""

    url: str
    # Libraries give names and values as text or as bytes.
    headers: Iterable[tuple[Any, Any]]
    # None for a body that is streamed.
    body: bytes | None
    # What takes it from here: the library's own code, a mock that is patched into that, or the application's.
    sender: Literal["library", "mock", "application"] = "library"
    reads_usage: Callable[[], bool] = stream_usage.callers_read_usage


def metering_run() -> RunContext | None:
    """The run that a request from here counts for, if it is to be looked at."""
    if SENDING.get() or INSIDE_OWN_CALL.get():
        return None
    # Under mcp_evals.run(), a thread that was started earlier knows of no run.
    run = current_run() or next(reversed(live_runs), None)
    return run if run and run.settings.metering else None


def intercept(run: RunContext, post: Callable[[], Post]) -> MeteredCall | HttpReply | None:
    """A call to send and watch, a reply to give in its place, or None for other traffic."""
    call = _begin(run, post)
    if isinstance(call, MeteredCall) and call.reservation:
        call.reservation.wait()
        return call.refusal_at_budget() or call
    return call


async def intercept_async(
    run: RunContext, post: Callable[[], Post], sleep: Callable[[float], Any]
) -> MeteredCall | HttpReply | None:
    """As `intercept`, with the `sleep` of the caller's event loop."""
    call = _begin(run, post)
    if isinstance(call, MeteredCall) and call.reservation:
        await call.reservation.wait_async(sleep)
        return call.refusal_at_budget() or call
    return call


@never_fails_the_call
def _begin(run: RunContext, describe: Callable[[], Post]) -> MeteredCall | HttpReply | None:
    post = describe()
    url = urlsplit(post.url)
    route = route_of(url.path)
    headers: dict[str, str] = {}
    for given in post.headers:
        name, value = _as_text(*given)
        headers[name] = f"{headers[name]}, {value}" if name in headers else value
    body = json_object(post.body) if post.body and post.body.lstrip()[:1] == b"{" else None
    if not (route and post.body and body and route.wire.fits(body)):
        ACCOUNTED_FOR.set(url.path)
        if (what := unread_call(url, headers, body)) is None:
            note_unseen_activity()
            return None
        reason = note_unread_call(run, what)
        return refusal(reason) if reason else None
    request = ModelRequest(url, headers, post.body, body, route.wire, route.model_of(body))
    if post.sender == "mock":
        # So that no real reply is replayed in place of the mock's.
        request.deciding_headers["the sender"] = "a mock"
    call = MeteredCall(run, request)
    if wrapped := WRAPPED_CALL.get():
        wrapped.is_metered = True
    if answer := call.begin():
        return answer
    if post.sender == "library" and stream_usage.lacks_usage(request.wire, request.body):
        call.body_to_send = stream_usage.body_asking_for_usage(run, request, post.reads_usage)
    return call


@lru_cache(maxsize=1024)
def _as_text(*header: Any) -> tuple[str, str]:
    """Cached, since nearly every header is the same in each request."""
    name, value = (part.decode("latin-1") if isinstance(part, bytes) else str(part) for part in header)
    return name.lower(), value


def as_bytes(body: Any) -> bytes | None:
    """None for a body that is streamed."""
    if isinstance(body, str):
        return body.encode()
    return bytes(body) if isinstance(body, bytes | bytearray) else None


def is_written_in(function: Any, *packages: str) -> bool:
    """False for a function that a mock has replaced, even one that has copied its name."""
    return str(getattr(function, "__globals__", {}).get("__name__")).startswith(packages)
