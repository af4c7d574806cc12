"""Posts one request with aiohttp, which only the delegated functions here import."""

import asyncio
import atexit
import os
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import cache, lru_cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import urljoin, urlsplit

from mcp_evals.calls.streams import data_lines
from mcp_evals.llm.errors import FailedRequest
from mcp_evals.support.delegation import delegated
from mcp_evals.support.json_text import parsed_or
from mcp_evals.support.proxies import proxy_for

if TYPE_CHECKING:
    import aiohttp

_NETWORK_VARIABLES = (
    *("http_proxy", "https_proxy", "all_proxy", "no_proxy"),
    *("HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY", "SSL_CERT_FILE", "SSL_CERT_DIR"),
)
_MOST_REDIRECTS = 5


class Post(NamedTuple):
    """A request, ready to be sent. `timeout` is in seconds."""

    url: str
    headers: dict[str, str]
    body: bytes
    timeout: float | None


@delegated()
async def load() -> None:
    """Import aiohttp without holding up the event loop."""
    await asyncio.to_thread(import_module, "aiohttp")


@delegated()
async def post(request: Post) -> bytes:
    """The body of a successful response. Anything else is a `FailedRequest`."""
    async with _response_to(request) as response:
        return await response.read()


@delegated()
async def post_for_events(request: Post) -> AsyncGenerator[bytes, None]:
    """The data of each server-sent event, or the whole body if the server answers in JSON."""
    async with _response_to(request) as response:
        if response.content_type == "application/json":
            yield await response.read()
            return
        async for line in response.content:
            if data := b"".join(data_lines(line)).strip():
                yield data


@asynccontextmanager
async def _response_to(request: Post) -> AsyncIterator["aiohttp.ClientResponse"]:
    import aiohttp

    url, address = request.url, urlsplit(request.url)
    options = _transport(address.scheme, address.netloc, tuple(map(os.environ.get, _NETWORK_VARIABLES)))
    if request.timeout:
        options = {**options, "timeout": aiohttp.ClientTimeout(total=request.timeout)}
    session = _session(asyncio.get_running_loop())
    try:
        for _ in range(_MOST_REDIRECTS):
            async with session.post(
                url, data=request.body, headers=request.headers, allow_redirects=False, **options
            ) as response:
                if 200 <= response.status < 300:
                    yield response
                    return
                url = urljoin(url, response.headers.get("Location", ""))
                # The request never goes on to a host that the user did not name.
                if response.status not in (307, 308) or urlsplit(url)[:2] != address[:2]:
                    text = await response.text(errors="replace")
                    raise FailedRequest(response.status, _message_in(text), response.headers, text)
        raise FailedRequest(310, "it redirects in a circle")
    except aiohttp.ClientHttpProxyError as problem:
        raise FailedRequest(0, f"the proxy answered {problem.status} {problem.message}") from None
    except (aiohttp.ClientConnectorError, aiohttp.InvalidURL) as problem:
        raise FailedRequest(0, str(problem)) from None
    except (aiohttp.ClientError, TimeoutError) as problem:
        raise FailedRequest(504, str(problem) or "the connection timed out") from None


@cache
def _session(loop: asyncio.AbstractEventLoop) -> "aiohttp.ClientSession":
    import aiohttp

    # The run's concurrency is the limit, and a trial's timeout ends a call long before this one does.
    session = aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0),
        timeout=aiohttp.ClientTimeout(sock_connect=30, sock_read=600),
        cookie_jar=aiohttp.DummyCookieJar(),
        read_bufsize=1 << 20,
    )

    @atexit.register
    def close() -> None:
        if loop.is_running():
            with suppress(Exception):
                asyncio.run_coroutine_threadsafe(session.close(), loop).result(0.5)

    return session


@lru_cache(maxsize=64)
def _transport(scheme: str, netloc: str, variables: tuple[str | None, ...]) -> dict[str, Any]:
    """The proxy and the certificates for a host. `variables` only tells the cache when they may differ."""
    proxy = proxy_for(netloc, scheme, "all")
    if proxy and proxy.startswith("socks"):
        raise FailedRequest(0, "a SOCKS proxy is set, which is not supported; set HTTPS_PROXY or NO_PROXY")
    options: dict[str, Any] = {"proxy": proxy}
    if scheme == "https":
        import ssl

        import certifi

        options["ssl"] = ssl.create_default_context()
        options["ssl"].load_verify_locations(certifi.where())
    return options


def _message_in(text: str) -> str:
    body = parsed_or(text, text)
    if isinstance(body, list) and body:
        # Gemini wraps its error in a list.
        body = body[0]
    error = body.get("error", body) if isinstance(body, dict) else body
    if not isinstance(error, dict):
        return str(error)
    details = [error[key] for key in ("code", "param") if isinstance(error.get(key), str)]
    return str(error.get("message") or text) + (f" ({', '.join(details)})" if details else "")
