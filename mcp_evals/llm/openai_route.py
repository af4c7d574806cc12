"""OpenAI-style endpoints, called directly.

litellm and the openai SDK take seconds to import, and several times the CPU for each call.
"""

import json
import os
from collections.abc import AsyncIterator
from contextlib import aclosing
from typing import Any
from urllib.parse import urlencode

from mcp_evals.calls.streams import CLOSING_MARKER
from mcp_evals.llm import http
from mcp_evals.llm.endpoints import Endpoint
from mcp_evals.llm.errors import FailedRequest
from mcp_evals.llm.http import load as load
from mcp_evals.support.storable import encode

_ACCOUNT_HEADERS = {"OPENAI_ORG_ID": "OpenAI-Organization", "OPENAI_PROJECT_ID": "OpenAI-Project"}


async def send(endpoint: Endpoint, body: dict[str, Any]) -> Any:
    """The decoded reply, or its text if it is not JSON."""
    return _decoded(await http.post(_request(endpoint, body)))


async def stream(endpoint: Endpoint, body: dict[str, Any]) -> AsyncIterator[Any]:
    """The reply's chunks. A server that does not stream gives its whole reply as one."""
    finished = False
    async with aclosing(http.post_for_events(_request(endpoint, body))) as events:
        async for event in events:
            if event == CLOSING_MARKER:
                return
            chunk = _decoded(event)
            finished = finished or _is_last(chunk)
            yield chunk
    if not finished:
        raise FailedRequest(504, "the stream ended before the reply did")


def _is_last(chunk: Any) -> bool:
    if not isinstance(chunk, dict):
        return False
    choices = chunk.get("choices") or []
    return bool(chunk.get("error")) or any(one.get("finish_reason") or "message" in one for one in choices)


def _request(endpoint: Endpoint, body: dict[str, Any]) -> http.Post:
    body = {"model": endpoint.name, **body}
    headers = {"Content-Type": "application/json"}
    if endpoint.api_key:
        headers["Authorization"] = f"Bearer {endpoint.api_key}"
    if endpoint.provider == "openai":
        for name, header in _ACCOUNT_HEADERS.items():
            if value := os.environ.get(name):
                headers[header] = value
    for header, value in body.pop("extra_headers", {}).items():
        headers = {name: kept for name, kept in headers.items() if name.lower() != header.lower()}
        headers[header] = str(value)
    base, _, query = str(endpoint.api_base).partition("?")
    query = "&".join(filter(None, [query, urlencode(body.pop("extra_query", {}))]))
    path = "chat/completions" if "messages" in body else "embeddings"
    url = f"{base.rstrip('/')}/{path}" + (f"?{query}" if query else "")
    timeout = body.pop("timeout", None)
    body |= body.pop("extra_body", {})
    return http.Post(url, headers, encode(body).encode(), timeout)


def _decoded(raw: bytes) -> Any:
    try:
        return json.loads(raw)
    except (ValueError, RecursionError):
        return raw.decode(errors="replace")
