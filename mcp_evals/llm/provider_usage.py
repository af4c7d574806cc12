"""Reads a call's usage from the bytes that the provider sent to litellm.

litellm rewrites the usage. It drops the parts that it does not know, and makes up counts that are missing.
"""

from collections.abc import AsyncIterator
from contextvars import ContextVar
from typing import Any

from mcp_evals.calls.formats.recognising import route_of
from mcp_evals.calls.messages import Body

# The key under which a reply, or a stream's last chunk, carries `RawReply.accounting`.
AS_SENT = "as_sent"


class RawReply:
    """Gathers the latest reply that litellm receives in this async task."""

    def __init__(self) -> None:
        self.path = ""
        self.encoding: str | None = None
        self.chunks: list[bytes] = []
        _current.set(self)

    def accounting(self) -> Body:
        """Its model and usage under `AS_SENT`. Empty for a format that only litellm reads."""
        import httpx

        route = route_of(self.path)
        if route is None:
            return {}
        headers = {"content-encoding": self.encoding} if self.encoding else {}
        try:
            reply = route.wire.read_bytes(
                httpx.Response(200, headers=headers, content=b"".join(self.chunks)).content
            )
        except (httpx.DecodingError, AttributeError, LookupError, TypeError, ValueError):
            return {}
        return {AS_SENT: {"model": reply.model, "usage": reply.usage and reply.usage.to_json()}}


_current: ContextVar[RawReply | None] = ContextVar("mcp_evals_raw_reply", default=None)


def watch_litellm() -> None:
    """Once. An application's own calls through litellm pass unchanged."""
    import httpx
    from litellm.llms.custom_httpx.aiohttp_transport import LiteLLMAiohttpTransport

    send = LiteLLMAiohttpTransport.handle_async_request

    class Copying(httpx.AsyncByteStream):
        def __init__(self, stream: Any, chunks: list[bytes]) -> None:
            self._stream, self._chunks = stream, chunks

        async def __aiter__(self) -> AsyncIterator[bytes]:
            async for chunk in self._stream:
                self._chunks.append(chunk)
                yield chunk

        async def aclose(self) -> None:
            await self._stream.aclose()

    async def send_and_copy(transport: Any, request: httpx.Request) -> httpx.Response:
        response = await send(transport, request)
        if raw := _current.get():
            raw.path, raw.encoding, raw.chunks = (
                request.url.path,
                response.headers.get("content-encoding"),
                [],
            )
            response.stream = Copying(response.stream, raw.chunks)
        return response

    LiteLLMAiohttpTransport.handle_async_request = send_and_copy  # type: ignore[method-assign,assignment]
