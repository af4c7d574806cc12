"""lm15's transports, through which DSPy sends on sockets of its own."""

import asyncio
import dataclasses
import functools
from collections.abc import AsyncIterator
from typing import Any

from mcp_evals.metering.bodies import AsyncBody, SyncBody
from mcp_evals.metering.call import MeteredCall
from mcp_evals.metering.intercepting import Post, intercept, intercept_async, metering_run
from mcp_evals.metering.patches import Function, Patches
from mcp_evals.metering.replay import HttpReply


def install(transports: Any, patches: Patches) -> None:
    if hasattr(transports, "StdlibTransport"):
        patches.wrap(transports.StdlibTransport, "stream", functools.partial(_around_sync, transports))
    else:
        patches.wrap(
            transports.StdlibAsyncTransport, "_do_stream", functools.partial(_around_async, transports)
        )


def _around_sync(transports: Any, send: Function) -> Function:
    def metered_send(transport: Any, request: Any) -> Any:
        run = metering_run() if request.method == "POST" else None
        call = intercept(run, lambda: _post(request)) if run else None
        if call is None:
            return send(transport, request)
        if isinstance(call, HttpReply):
            return transports.TransportResponse(
                **_head(call), chunks=iter([call.body]), release=lambda _: None
            )
        with call.sending():
            response = send(transport, _to_send(request, call))
        _note_headers(call, response)
        release = response._release
        body = SyncBody(call, response._chunks, lambda: release(response._complete))
        response._chunks, response._release = body, lambda _: body.close()
        if call.may_refuse_our_asking:
            body.read_ahead()
        if call.must_send_again:
            response.close()
            return metered_send(transport, request)
        return response

    return metered_send


def _around_async(transports: Any, send: Function) -> Function:
    async def metered_send(transport: Any, request: Any) -> Any:
        run = metering_run() if request.method == "POST" else None
        call = await intercept_async(run, lambda: _post(request), asyncio.sleep) if run else None
        if call is None:
            return await send(transport, request)
        if isinstance(call, HttpReply):
            return transports.AsyncTransportResponse(
                **_head(call), chunks=_only(call.body), release=lambda _: asyncio.sleep(0)
            )
        with call.sending():
            response = await send(transport, _to_send(request, call))
        _note_headers(call, response)
        release = response._release
        body = AsyncBody(call, response._chunks, lambda: release(response._complete))
        response._chunks, response._release = body, lambda _: body.aclose()
        if call.may_refuse_our_asking:
            await body.read_ahead()
        if call.must_send_again:
            await response.aclose()
            return await metered_send(transport, request)
        return response

    return metered_send


def _post(request: Any) -> Post:
    return Post(request.url, request.headers, request.body)


def _to_send(request: Any, call: MeteredCall) -> Any:
    return dataclasses.replace(request, body=call.body_to_send) if call.body_to_send else request


def _note_headers(call: MeteredCall, response: Any) -> None:
    """The transport has already decompressed its chunks."""
    call.got_headers(response.status, response.headers, lambda raw, _: raw)


def _head(answer: HttpReply) -> dict[str, Any]:
    return {
        "status": answer.status,
        "reason": "",
        "headers": [*answer.headers.items()],
        "http_version": "HTTP/1.1",
    }


async def _only(chunk: bytes) -> AsyncIterator[bytes]:
    yield chunk
