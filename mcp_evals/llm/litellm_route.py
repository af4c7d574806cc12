"""Every other provider, and OpenAI's Responses API, through litellm.

litellm takes seconds to import, so it is always delegated: a server then imports it once for its life.
"""

import asyncio
import json
import os
import re
from collections.abc import AsyncIterator
from functools import cache
from typing import Any

from mcp_evals.llm.endpoints import Endpoint
from mcp_evals.llm.errors import FailedRequest
from mcp_evals.llm.provider_usage import RawReply, watch_litellm
from mcp_evals.support import delegation
from mcp_evals.support.delegation import delegated

# Left alone, litellm downloads prices and tokenizers, loads some .env, and logs to stdout.
_SWITCHES = {
    "LITELLM_LOCAL_MODEL_COST_MAP": "True",
    "LITELLM_OFFLINE_MODE": "true",
    "LITELLM_MODE": "PRODUCTION",
}
_NO_CONNECTION = re.compile(
    r"cannot connect|connect call failed|connection refused|name or service not known", re.I
)


@delegated(always=True)
async def load() -> None:
    """Import litellm without holding up the event loop."""
    await asyncio.to_thread(_litellm)


@delegated(always=True)
async def send(endpoint: Endpoint, body: dict[str, Any]) -> Any:
    """The reply, in OpenAI's chat or embeddings format."""
    raw = RawReply()
    try:
        return _plain(await _call(endpoint, body)) | raw.accounting()
    except Exception as problem:
        raise _as_failed_request(problem) from None


@delegated(always=True)
async def stream(endpoint: Endpoint, body: dict[str, Any]) -> AsyncIterator[Any]:
    """The reply's chunks, in OpenAI's chat format."""
    raw = RawReply()
    try:
        async for chunk in await _call(endpoint, body):
            yield _plain(chunk)
        yield raw.accounting()
    except Exception as problem:
        raise _as_failed_request(problem) from None


@cache
def _litellm() -> Any:
    os.environ.update(_SWITCHES)
    os.environ.setdefault("LITELLM_LOG", "ERROR")
    import litellm

    litellm.suppress_debug_info = True
    watch_litellm()
    if delegation.serves_libraries:
        _leave_out_accounting()
    return litellm


def _leave_out_accounting() -> None:
    """Half of litellm's time for a call goes on pricing it and logging it, and here nobody reads either."""
    from litellm.litellm_core_utils.litellm_logging import Logging

    async def log_nothing(*_: Any, **__: Any) -> None:
        return

    for name, stand_in in {
        "async_success_handler": log_nothing,
        "response_cost_calculator": lambda *_, **__: None,
    }.items():
        setattr(Logging, name, stand_in)


async def _call(endpoint: Endpoint, body: dict[str, Any]) -> Any:
    # Each caller brings its own environment, and some switches are read at the time of a call.
    os.environ.update(_SWITCHES)
    call = _litellm().acompletion if "messages" in body else _litellm().aembedding
    model = f"openai/{endpoint.name}" if endpoint.provider == "openai" else endpoint.model
    body = dict(endpoint.credentials) | body
    # `sending` retries, for every provider alike.
    return await call(
        model=model, api_base=endpoint.api_base, api_key=endpoint.api_key, max_retries=0, **body
    )


def _plain(answer: Any) -> Any:
    """Without any of litellm's own types, which the caller's process may lack."""
    return json.loads(json.dumps(answer.model_dump(warnings=False), default=str))


def _as_failed_request(problem: Exception) -> FailedRequest:
    message = re.sub(r"litellm\.\w+: ", "", str(problem)).partition("\nTraceback")[0]
    status = getattr(problem, "status_code", None)
    if "LLM Provider NOT provided" in message:
        return FailedRequest(
            404, "no provider has that name; start it with one, such as openai/ or anthropic/"
        )
    if re.search(r"missing \w+ api key|api_key client option must be set", message, re.I):
        status = 401
    elif _NO_CONNECTION.search(message):
        status = 0
    elif not isinstance(status, int) or status == 200:
        status = 502
    response = getattr(problem, "response", None)
    headers = getattr(problem, "litellm_response_headers", None) or getattr(response, "headers", None) or {}
    return FailedRequest(status, message, {str(name): str(value) for name, value in headers.items()})
