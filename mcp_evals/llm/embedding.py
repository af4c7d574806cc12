"""Turns texts into vectors, in as many requests as the provider needs."""

from collections.abc import Iterator, Sequence
from typing import Any, overload

from mcp_evals.core.current_settings import current_settings
from mcp_evals.llm import dispatch
from mcp_evals.llm.endpoints import find_endpoint
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import show

_BATCH_SIZE = 2048
_SMALLER_BATCH_SIZES = {"cohere": 96, "gemini": 100, "vertex_ai": 250, "voyage": 1000}
# OpenAI takes 300,000 tokens in a request, and a token is rarely under three bytes.
_BATCH_BYTES = 900_000


@overload
def embed(texts: str, **options: Any) -> list[float]: ...
@overload
def embed(texts: list[str] | tuple[str, ...], **options: Any) -> list[list[float]]: ...
def embed(texts: str | Sequence[str], **options: Any) -> Any:
    """A vector for a text, or one for each of a list. A long list is sent in batches."""
    vectors = []
    for request in _requests(texts, **options):
        vectors += dispatch.ask_and_wait(request)
    return vectors[0] if isinstance(texts, str) else vectors


@overload
async def aembed(texts: str, **options: Any) -> list[float]: ...
@overload
async def aembed(texts: list[str] | tuple[str, ...], **options: Any) -> list[list[float]]: ...
async def aembed(texts: str | Sequence[str], **options: Any) -> Any:
    """As `embed`, for async code."""
    vectors = []
    for request in _requests(texts, **options):
        vectors += await dispatch.ask(request)
    return vectors[0] if isinstance(texts, str) else vectors


def _requests(
    texts: str | Sequence[str],
    *,
    model: str | None = None,
    api_base: str | None = None,
    api_key: str | None = None,
    cache: bool | None = None,
    **parameters: Any,
) -> Iterator[dispatch.Request]:
    listed = _as_list(texts)
    if not listed:
        return
    settings = current_settings()
    endpoint = find_endpoint(settings, "embedding", model, api_base, api_key)
    for batch in _batches(listed, _SMALLER_BATCH_SIZES.get(endpoint.provider, _BATCH_SIZE)):
        body = {"input": batch, **parameters}
        yield dispatch.Request(endpoint, body, settings, lambda reply: reply.vectors, cache=cache)


def _as_list(texts: Any) -> list[Any]:
    is_one = isinstance(texts, str | bytes | bytearray) or not hasattr(texts, "__iter__")
    listed = [texts] if is_one else list(texts)
    for text in listed:
        # A list is a text that has been turned into tokens.
        if not isinstance(text, str | list):
            raise UsageError(f"embed takes a text or a list of texts, not {show(text)}.")
    return listed


def _batches(texts: list[Any], most: int) -> Iterator[list[Any]]:
    batch: list[Any] = []
    size = 0
    for text in texts:
        length = len(text.encode(errors="replace")) if isinstance(text, str) else 3 * len(text)
        if batch and (len(batch) == most or size + length > _BATCH_BYTES):
            yield batch
            batch, size = [], 0
        batch.append(text)
        size += length
    yield batch
