"""OpenAI-style endpoints, over aiohttp.

litellm and the openai SDK take seconds to import, and several times the CPU for each call.
"""

import atexit
import json
import os
import ssl
from asyncio import get_running_loop, run_coroutine_threadsafe
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

import aiohttp

from mcp_evals.core.storable import encode
from mcp_evals.llm.endpoints import Endpoint
from mcp_evals.llm.errors import Refusal
from mcp_evals.llm.replies import Stream

_ACCOUNT_HEADERS = {"OPENAI_ORG_ID": "OpenAI-Organization", "OPENAI_PROJECT_ID": "OpenAI-Project"}


@cache
def _session(loop: Any) -> aiohttp.ClientSession:
    # The run's concurrency is the limit, and a trial's timeout ends a call long before this one does.
    session = aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0),
        timeout=aiohttp.ClientTimeout(sock_connect=30, sock_read=600),
        read_bufsize=1 << 20,
    )

    @atexit.register
    def close() -> None:
        with suppress(Exception):
            run_coroutine_threadsafe(session.close(), loop).result(0.5)

    return session


@cache
def _transport(api_base: str) -> dict[str, Any]:
    address = urlsplit(api_base)
    direct = address.hostname in ("localhost", "127.0.0.1", "::1") or proxy_bypass(address.netloc)
    options: dict[str, Any] = {"proxy": None if direct else getproxies().get(address.scheme)}
    if address.scheme == "https":
        import certifi

        options["ssl"] = ssl.create_default_context()
        options["ssl"].load_verify_locations(certifi.where())
    return options


async def send(endpoint: Endpoint, body: dict[str, Any], on_text: Callable[[str], None] | None) -> Any:
    body = {"model": endpoint.name, **body}
    headers = {"Content-Type": "application/json", **body.pop("extra_headers", {})}
    if endpoint.api_key:
        headers["Authorization"] = f"Bearer {endpoint.api_key}"
    if endpoint.provider == "openai":
        headers |= {
            header: os.environ[name] for name, header in _ACCOUNT_HEADERS.items() if os.environ.get(name)
        }
    body |= body.pop("extra_body", {})
    limit: dict[str, Any] = (
        {"timeout": aiohttp.ClientTimeout(total=seconds)} if (seconds := body.pop("timeout", None)) else {}
    )
    url = f"{endpoint.api_base}/{'chat/completions' if 'messages' in body else 'embeddings'}"
    try:
        # A redirect would take the request to a host that the user did not name.
        async with _session(get_running_loop()).post(
            url,
            data=encode(body).encode(),
            headers=headers,
            allow_redirects=False,
            **_transport(endpoint.api_base),
            **limit,
        ) as response:
            if response.status != 200:
                raise Refusal(
                    response.status, _message(await response.text(errors="replace")), response.headers
                )
            if on_text and response.content_type != "application/json":
                return await _streamed(response, on_text)
            return _decoded(await response.read())
    except (aiohttp.ClientConnectorError, aiohttp.InvalidURL) as problem:
        raise Refusal(0, str(problem)) from None
    except (aiohttp.ClientError, TimeoutError) as problem:
        raise Refusal(504, str(problem) or "the connection timed out") from None


async def _streamed(response: aiohttp.ClientResponse, on_text: Callable[[str], None]) -> Any:
    stream, done = Stream(), False
    async for line in response.content:
        if line.startswith(b"data:"):
            if done := line[5:].strip() == b"[DONE]":
                break
            chunk = _decoded(line[5:])
            if isinstance(chunk, dict) and (text := stream.add(chunk)):
                on_text(text)
    if not (done or stream.finished):
        raise Refusal(504, "the stream ended before the reply did")
    return stream.body()


def _decoded(raw: bytes | str) -> Any:
    try:
        return json.loads(raw)
    except (ValueError, RecursionError):
        return raw if isinstance(raw, str) else raw.decode(errors="replace")


def _message(text: str) -> str:
    body = _decoded(text)
    error = body.get("error", body) if isinstance(body, dict) else body
    if not isinstance(error, dict):
        return str(error)
    details = [str(error[key]) for key in ("code", "param") if isinstance(error.get(key), str)]
    return str(error.get("message") or text) + (f" ({', '.join(details)})" if details else "")
