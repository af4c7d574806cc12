"""urllib3, and so requests and botocore."""

import functools
import inspect
import io
from collections.abc import Callable, Iterator
from typing import Any

from mcp_evals.core.context import off_the_clock
from mcp_evals.metering.bodies import SyncBody
from mcp_evals.metering.call import MeteredCall
from mcp_evals.metering.intercepting import Post, as_bytes, intercept, is_written_in, metering_run
from mcp_evals.metering.marks import SENDING
from mcp_evals.metering.patches import Function, Patches
from mcp_evals.metering.replay import HttpReply

_CHUNK_BYTES = 65536


def install(urllib3: Any, patches: Patches) -> None:
    patches.wrap(urllib3.HTTPConnectionPool, "urlopen", functools.partial(_around_urlopen, urllib3))
    patches.wrap(urllib3.Retry, "sleep", _around_sleep)


def _around_sleep(sleep: Function) -> Function:
    """urllib3 may retry a 429 by itself, inside the one call that we see."""

    def sleep_off_the_clock(retry: Any, response: Any = None) -> Any:
        if not SENDING.get() or getattr(response, "status", None) != 429:
            return sleep(retry, response)
        with off_the_clock():
            return sleep(retry, response)

    return sleep_off_the_clock


def _around_urlopen(urllib3: Any, urlopen: Function) -> Function:
    positional = list(inspect.signature(urlopen).parameters)[3:]

    def metered_urlopen(pool: Any, method: str, url: str, *args: Any, **options: Any) -> Any:
        if method != "POST" or (run := metering_run()) is None:
            return urlopen(pool, method, url, *args, **options)
        options |= dict(zip(positional, args, strict=False))
        headers = options.get("headers") or pool.headers
        is_real = is_written_in(pool.ConnectionCls.getresponse, "urllib3", "http.client")
        body = as_bytes(options.get("body"))
        call = intercept(
            run, lambda: Post(_address(pool, url), headers.items(), body, "library" if is_real else "mock")
        )
        if call is None:
            return urlopen(pool, method, url, **options)
        if isinstance(call, HttpReply):
            file = _File(iter([call.body]), lambda: None)
            return _response(urllib3, file, options, headers=call.headers, status=call.status)
        sent = options
        if call.body_to_send:
            kept = {name: value for name, value in headers.items() if name.lower() != "content-length"}
            sent = options | {"body": call.body_to_send, "headers": kept}
        with call.sending() as sending:
            response = urlopen(pool, method, url, **sent)
        call.is_mocked = not (is_real or sending.reached_server)
        watched = _watched(urllib3, call, response, options)
        return metered_urlopen(pool, method, url, **options) if call.must_send_again else watched

    return metered_urlopen


def _address(pool: Any, url: str) -> str:
    """Through a proxy, the request names the whole address."""
    if not url.startswith("/"):
        return url
    host = f"[{pool.host}]" if ":" in pool.host else pool.host
    port = "" if pool.port in (None, 80, 443) else f":{pool.port}"
    return f"{pool.scheme}://{host}{port}{url}"


def _watched(urllib3: Any, call: MeteredCall, response: Any, options: dict[str, Any]) -> Any:
    def decompress(raw: bytes, encoding: str) -> bytes:
        return bytes(urllib3.HTTPResponse(io.BytesIO(raw), {"content-encoding": encoding}).data)

    def close() -> None:
        response.close()
        response.release_conn()

    # A mock gives a response of its own kind, which holds the whole body.
    is_foreign = not isinstance(response, urllib3.HTTPResponse)
    is_read = is_foreign or options.get("preload_content", True)
    is_decompressed = is_read and not is_foreign and options.get("decode_content", True)
    call.got_headers(
        response.status, response.headers.items(), (lambda raw, _: raw) if is_decompressed else decompress
    )
    if is_read:
        file = _File(iter([call.received(bytes(response.data or b"")) + call.ended()]), lambda: None)
        if not call.is_filtered:
            return response
    else:
        body = SyncBody(call, _chunks(response, decode=call.is_filtered), close)
        if call.may_refuse_our_asking:
            body.read_ahead()
        file = _File(body, body.close)
    headers = response.headers.copy()
    if call.is_filtered:
        headers.discard("content-length")
        headers.discard("content-encoding")
    copied = {name: getattr(response, name) for name in ("status", "version", "reason", "retries")}
    return _response(
        urllib3, file, options, headers=headers, original_response=response._original_response, **copied
    )


def _chunks(response: Any, *, decode: bool) -> Iterator[bytes]:
    """Each as soon as it has arrived."""
    if response.chunked or not hasattr(response, "read1"):
        # Before urllib3 2.2, a plain read waits until it is full.
        yield from response.stream(_CHUNK_BYTES if response.chunked else 512, decode_content=decode)
        return
    while chunk := response.read1(_CHUNK_BYTES, decode_content=decode):
        yield chunk


def _response(urllib3: Any, file: "_File", options: dict[str, Any], **details: Any) -> Any:
    reading = {name: options.get(name, True) for name in ("preload_content", "decode_content")}
    return _response_class(urllib3)(file, enforce_content_length=False, **reading, **details)


@functools.cache
def _response_class(urllib3: Any) -> type:
    def stream(response: Any, amt: int | None = _CHUNK_BYTES, decode_content: bool | None = None) -> Any:
        """As urllib3 streams a chunked body: what has arrived, without waiting for `amt` bytes."""
        if not hasattr(response, "read1"):
            yield from urllib3.HTTPResponse.stream(response, amt or _CHUNK_BYTES, decode_content)
            return
        while chunk := response.read1(amt, decode_content=decode_content):
            yield chunk

    return type("HTTPResponse", (urllib3.HTTPResponse,), {"stream": stream, "read_chunked": stream})


class _File:
    """The chunks of a body, as the file that a urllib3 response reads from."""

    def __init__(self, chunks: Iterator[bytes], close: Callable[[], None]) -> None:
        self.closed = False
        self._chunks = chunks
        self._close = close
        self._rest = io.BytesIO()

    def read(self, size: int | None = None) -> bytes:
        if size is not None and size >= 0:
            return self.read1(size)
        return b"".join(iter(self.read1, b""))

    def read1(self, size: int | None = None) -> bytes:
        if size == 0:
            return b""
        if data := self._rest.read(size):
            return data
        self._rest = io.BytesIO(next(self._chunks, b""))
        if not (data := self._rest.read(size)):
            self.close()
        return data

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self._close()
