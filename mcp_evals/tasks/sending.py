"""One HTTP request with the standard library, which is given up when its trial ends."""

import gzip
import socket
import ssl
import urllib.error
import urllib.request
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, partial
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit

from mcp_evals.core.trial_end import at_trial_end
from mcp_evals.metering.marks import ACCOUNTED_FOR
from mcp_evals.support import limits
from mcp_evals.support.errors import EvalsError, HarnessError, ServiceError

_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_DEFAULT_HEADERS = {"Accept": "application/json, */*", "User-Agent": "mcp-evals"}


class Response(NamedTuple):
    status: int
    reason: str
    content_type: str
    text: str
    # Where a redirect points. It is not followed, since the headers' keys would go along.
    location: str | None


def send(method: str, url: str, headers: Mapping[str, str], json_body: bytes | None) -> Response:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.username:
        raise HarnessError("tasks.http needs a URL such as http://localhost:8000/ask, with keys in headers=.")
    # The query is left out of messages, since it may hold a key.
    shown = f"{parts.scheme}://{parts.netloc}"
    typed = {} if json_body is None else {"Content-Type": "application/json"}
    address = quote(url, safe="%/:=&?~#+!$,;'@()*[]")
    request = urllib.request.Request(
        address, json_body, _DEFAULT_HEADERS | typed | {**headers}, method=method
    )
    # The endpoint is the application, even where its path is like a model's.
    ACCOUNTED_FOR.set(urlsplit(address).path or "/")
    opener = urllib.request.OpenerDirector()
    opener.add_handler(_Connector())
    if parts.hostname not in _LOOPBACK:
        opener.add_handler(urllib.request.ProxyHandler())
    try:
        with opener.open(request) as reply:
            return _read(reply)
    except urllib.error.URLError as problem:
        raise HarnessError(f"Cannot reach {shown} ({problem.reason}). Check that it is running.") from None
    except (HTTPException, OSError, EOFError) as problem:
        raise ServiceError(f"{shown} broke off its reply ({type(problem).__name__}: {problem}).") from None


def _read(reply: HTTPResponse) -> Response:
    zipped = reply.headers.get("Content-Encoding") == "gzip"
    content = (gzip.GzipFile(fileobj=reply) if zipped else reply).read(limits.RECORD_BYTES + 1)
    if len(content) > limits.RECORD_BYTES:
        raise EvalsError(f"The reply has more than {limits.RECORD_BYTES >> 20} MB.")
    if reply.length:
        raise EOFError(f"{reply.length:,} bytes are missing")
    try:
        text = content.decode(reply.headers.get_content_charset("utf-8"), "replace")
    except LookupError:
        text = content.decode("utf-8", "replace")
    location = reply.headers.get("Location") if 300 <= reply.status < 400 else None
    content_type = reply.headers.get_content_type()
    return Response(reply.status, reply.reason, content_type, text.removeprefix("\ufeff"), location)


class _HangingUp(HTTPConnection):
    """Shuts its socket when the trial ends, so that a timeout frees this thread and the server."""

    def connect(self) -> None:
        super().connect()
        at_trial_end("The connection", partial(_shut, self.sock))


class _SecureHangingUp(_HangingUp, HTTPSConnection):
    pass


def _shut(connected: socket.socket) -> None:
    with suppress(OSError):
        connected.shutdown(socket.SHUT_RDWR)


class _Connector(urllib.request.AbstractHTTPHandler):
    """With no other handler beside it, every status comes back as a response."""

    http_request = https_request = urllib.request.AbstractHTTPHandler.do_request_

    def http_open(self, request: urllib.request.Request) -> Any:
        return self.do_open(_HangingUp, request)

    def https_open(self, request: urllib.request.Request) -> Any:
        return self.do_open(_SecureHangingUp, request, context=_tls_context())


@cache
def _tls_context() -> ssl.SSLContext:
    """Made once, since loading the certificates takes longer than many a request."""
    return ssl.create_default_context()
