"""httpx and httpx2, which most providers' SDKs send through."""

import functools
from collections.abc import AsyncIterator, Iterator
from typing import Any, Literal, NamedTuple

from mcp_evals.metering.bodies import AsyncBody, SyncBody
from mcp_evals.metering.call import MeteredCall
from mcp_evals.metering.intercepting import Post, intercept, intercept_async, is_written_in, metering_run
from mcp_evals.metering.patches import Function, Patches
from mcp_evals.metering.replay import HttpReply
from mcp_evals.metering.watched_call import WatchedCall

# These call an application in this process. Its own calls to models are the ones to count and replay.
_IN_PROCESS = {"ASGITransport", "WSGITransport", "_TestClientTransport"}


def install(httpx: Any, patches: Patches) -> None:
    def around(choose: Function) -> Function:
        def choose_metered(client: Any, url: Any) -> Any:
            transport = choose(client, url)
            if metering_run() is None or _is_in_process(transport.__class__):
                return transport
            return _MeteredTransport(httpx, transport)

        return choose_metered

    for client in (httpx.Client, httpx.AsyncClient):
        patches.wrap(client, "_transport_for_url", around)


@functools.lru_cache(maxsize=64)
def _is_in_process(transport_class: type) -> bool:
    return any(kind.__name__ in _IN_PROCESS for kind in transport_class.__mro__)


class _MeteredTransport:
    def __init__(self, httpx: Any, inner: Any) -> None:
        self._httpx = httpx
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def handle_request(self, request: Any) -> Any:
        run = metering_run() if request.method == "POST" else None
        call = intercept(run, lambda: self._post(request, "handle_request")) if run else None
        if call is None:
            return self._inner.handle_request(request)
        if isinstance(call, HttpReply):
            return self._answer(call)
        with call.sending():
            response = self._inner.handle_request(self._to_send(request, call))
        call.is_mocked = self._is_mocked(response, "handle_request")
        if _is_read(response):
            response = self._meter_whole(call, response)
            return self.handle_request(request) if call.must_send_again else response
        call.got_headers(response.status_code, response.headers.items(), _decompressor(self._httpx))
        if call.is_filtered:
            body = SyncBody(call, response.iter_bytes(), response.close)
        else:
            body = SyncBody(call, iter(response.stream), response.stream.close)
        if call.may_refuse_our_asking:
            body.read_ahead()
        if call.must_send_again:
            body.close()
            return self.handle_request(request)
        return self._with_stream(call, response, _streams(self._httpx).sync(body, response.stream))

    async def handle_async_request(self, request: Any) -> Any:
        run = metering_run() if request.method == "POST" else None
        call = (
            await intercept_async(run, lambda: self._post(request, "handle_async_request"), _sleep)
            if run
            else None
        )
        if call is None:
            return await self._inner.handle_async_request(request)
        if isinstance(call, HttpReply):
            return self._answer(call)
        with call.sending():
            response = await self._inner.handle_async_request(self._to_send(request, call))
        call.is_mocked = self._is_mocked(response, "handle_async_request")
        if _is_read(response):
            response = self._meter_whole(call, response)
            return await self.handle_async_request(request) if call.must_send_again else response
        call.got_headers(response.status_code, response.headers.items(), _decompressor(self._httpx))
        if call.is_filtered:
            body = AsyncBody(call, response.aiter_bytes(), response.aclose)
        else:
            body = AsyncBody(call, aiter(response.stream), response.stream.aclose)
        if call.may_refuse_our_asking:
            await body.read_ahead()
        if call.must_send_again:
            await body.aclose()
            return await self.handle_async_request(request)
        return self._with_stream(call, response, _streams(self._httpx).asynchronous(body, response.stream))

    def _post(self, request: Any, method: str) -> Post:
        # Reading any other stream would take the body from the request. A redirect keeps only the stream.
        body = b"".join(request.stream) if isinstance(request.stream, self._httpx.ByteStream) else None
        return Post(str(request.url), request.headers.raw, body, self._sender(method))

    def _sender(self, method: str) -> Literal["library", "mock", "application"]:
        kind = type(self._inner)
        if kind not in (self._httpx.HTTPTransport, self._httpx.AsyncHTTPTransport):
            return "library" if kind.__module__.startswith("litellm") else "application"
        layers = (getattr(layer, method) for layer in (self._inner, self._inner._pool))
        return "library" if all(is_written_in(one, "httpx", "httpcore") for one in layers) else "mock"

    def _is_mocked(self, response: Any, method: str) -> bool:
        """A mock may also let the request through, as vcrpy does while it records."""
        extensions = response.extensions
        if extensions.get("from_cache") or extensions.get("hishel_from_cache"):
            return True
        return "network_stream" not in extensions and self._sender(method) == "mock"

    def _answer(self, answer: HttpReply) -> Any:
        stream = self._httpx.ByteStream(answer.body)
        return self._httpx.Response(answer.status, headers=answer.headers, stream=stream)

    def _to_send(self, request: Any, call: MeteredCall) -> Any:
        if call.body_to_send is None:
            return request
        headers = [pair for pair in request.headers.raw if pair[0].lower() != b"content-length"]
        return self._httpx.Request(
            "POST", request.url, headers=headers, content=call.body_to_send, extensions=request.extensions
        )

    def _meter_whole(self, call: MeteredCall, response: Any) -> Any:
        """For a response that a mock or a retrying transport has already read and decompressed."""
        call.got_headers(response.status_code, response.headers.items(), lambda raw, encoding: raw)
        passed = call.received(response.content) + call.ended()
        if not call.is_filtered:
            return response
        return self._with_stream(call, response, self._httpx.ByteStream(passed))

    def _with_stream(self, call: MeteredCall, response: Any, stream: Any) -> Any:
        if not call.is_filtered:
            response.stream = stream
            return response
        changed = (b"content-length", b"content-encoding")
        headers = [pair for pair in response.headers.raw if pair[0].lower() not in changed]
        return self._httpx.Response(
            response.status_code, headers=headers, stream=stream, extensions=response.extensions
        )


def _is_read(response: Any) -> bool:
    return hasattr(response, "_content")


async def _sleep(seconds: float) -> None:
    """httpx runs on asyncio or trio, and depends on anyio itself."""
    import anyio

    await anyio.sleep(seconds)


@functools.cache
def _decompressor(httpx: Any) -> Any:
    return lambda raw, encoding: (
        httpx.Response(200, headers={"content-encoding": encoding}, content=raw).content
    )


def watch_response(httpx: Any, response: Any, call: WatchedCall) -> None:
    """Show a call the body of a response that a client has already returned, as the application reads it."""
    if _is_read(response):
        call.responded(response.status_code)
        call.received(response.content)
        call.ended()
        return
    encoding, stream = response.headers.get("content-encoding"), response.stream
    call.responded(
        response.status_code, (lambda raw: _decompressor(httpx)(raw, encoding)) if encoding else None
    )
    if isinstance(stream, httpx.SyncByteStream):
        response.stream = _streams(httpx).sync(SyncBody(call, iter(stream), stream.close), stream)
    else:
        response.stream = _streams(httpx).asynchronous(AsyncBody(call, aiter(stream), stream.aclose), stream)


class _Stream:
    def __init__(self, body: Any, inner: Any) -> None:
        self._body = body
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)


class _SyncStream(_Stream):
    def __iter__(self) -> Iterator[bytes]:
        # Not `yield from`, which would close the body along with this generator.
        for chunk in self._body:  # noqa: UP028
            yield chunk

    def close(self) -> None:
        self._body.close()


class _AsyncStream(_Stream):
    def __aiter__(self) -> AsyncIterator[bytes]:
        chunks: AsyncIterator[bytes] = self._body
        return chunks

    async def aclose(self) -> None:
        await self._body.aclose()


class _StreamClasses(NamedTuple):
    sync: type
    asynchronous: type


@functools.cache
def _streams(httpx: Any) -> _StreamClasses:
    """Each library insists on its own base classes."""
    return _StreamClasses(
        type("MeteredStream", (_SyncStream, httpx.SyncByteStream), {}),
        type("MeteredAsyncStream", (_AsyncStream, httpx.AsyncByteStream), {}),
    )
