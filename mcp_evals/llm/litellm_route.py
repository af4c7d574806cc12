"""Every other provider, through litellm."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

from mcp_evals.llm.endpoints import Endpoint
from mcp_evals.llm.errors import Refusal
from mcp_evals.llm.replies import Stream

# Left alone, litellm downloads prices and tokenizers, loads some .env, and logs to stdout.
os.environ.update(LITELLM_LOCAL_MODEL_COST_MAP="True", LITELLM_OFFLINE_MODE="true", LITELLM_MODE="PRODUCTION")
os.environ.setdefault("LITELLM_LOG", "ERROR")

import litellm

litellm.suppress_debug_info = True

_NO_CONNECTION = re.compile(
    r"cannot connect|connect call failed|connection refused|name or service not known", re.I
)


def preload() -> None:
    """What litellm loads during its first call. Should its layout change, that call is only slower."""
    for name in ("litellm_core_utils.default_encoding", "_service_logger", "proxy._types"):
        with suppress(Exception):
            import_module(f"litellm.{name}")
    with suppress(Exception):
        litellm.utils.get_bundled_model_cost_map()


async def send(endpoint: Endpoint, body: dict[str, Any], on_text: Callable[[str], None] | None) -> Any:
    call = litellm.acompletion if "messages" in body else litellm.aembedding
    try:
        # `sending` retries, for every provider alike.
        answer = await call(
            model=endpoint.model, api_base=endpoint.api_base, api_key=endpoint.api_key, max_retries=0, **body
        )
        if on_text is None:
            return answer.model_dump(warnings=False)
        stream = Stream()
        async for chunk in answer:
            if text := stream.add(chunk.model_dump(warnings=False)):
                on_text(text)
        return stream.body()
    except Exception as problem:
        raise _refusal(problem) from None


def _refusal(problem: Exception) -> Refusal:
    message = re.sub(r"litellm\.\w+: ", "", str(problem)).partition("\nTraceback")[0]
    status = getattr(problem, "status_code", None)
    if "LLM Provider NOT provided" in message:
        return Refusal(404, "no provider has that name; start it with one, such as openai/ or anthropic/")
    if re.search(r"missing \w+ api key|api_key client option must be set", message, re.I):
        status = 401
    elif _NO_CONNECTION.search(message):
        status = 0
    headers = getattr(problem, "litellm_response_headers", None) or getattr(
        getattr(problem, "response", None), "headers", None
    )
    return Refusal(status if isinstance(status, int) and status != 200 else 502, message, dict(headers or {}))
