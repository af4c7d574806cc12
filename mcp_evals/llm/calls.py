"""The calls that tasks make."""

import asyncio
import json
import queue
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, overload

from mcp_evals.core.errors import UsageError
from mcp_evals.core.settings import current_settings
from mcp_evals.core.storable import encode
from mcp_evals.core.text import show
from mcp_evals.llm import dispatch, schemas
from mcp_evals.llm.dispatch import Request
from mcp_evals.llm.embedded_json import objects_in
from mcp_evals.llm.endpoints import find_endpoint
from mcp_evals.llm.replies import Reply

Output = TypeVar("Output")
Prompt = str | Sequence[Mapping[str, Any]] | None


@dataclass
class ToolCall:
    id: str
    name: str
    # Text, if the model's arguments are not JSON.
    arguments: Any


@dataclass
class Message:
    """The reply to a call that offers tools."""

    content: str
    tool_calls: list[ToolCall]

    def to_message(self) -> dict[str, Any]:
        """As it goes back into a list of messages."""
        calls = [
            {"id": c.id, "type": "function", "function": {"name": c.name, "arguments": encode(c.arguments)}}
            for c in self.tool_calls
        ]
        return {
            "role": "assistant",
            "content": self.content or None,
            **({"tool_calls": calls} if calls else {}),
        }


@overload
def complete(prompt: Prompt = None, *, output: type[Output], **options: Any) -> Output: ...
@overload
def complete(prompt: Prompt = None, *, tools: Sequence[Any], **options: Any) -> Message: ...
@overload
def complete(prompt: Prompt = None, *, stream: Literal[True], **options: Any) -> Iterator[str]: ...
@overload
def complete(prompt: Prompt = None, **options: Any) -> str: ...
def complete(prompt: Prompt = None, **options: Any) -> Any:
    """The model's text for a prompt or a list of messages.

    With `output=`, an instance of that pydantic model; with `tools=`, a `Message`; with `stream=True`, the
    text in pieces. `model`, `system`, `api_base`, `api_key` and `cache` are ours, and the rest go to the
    model.
    """
    request = _chat(prompt, **options)
    if options.get("stream"):
        return _pieces(request)
    return _result(request)


@overload
async def acomplete(prompt: Prompt = None, *, output: type[Output], **options: Any) -> Output: ...
@overload
async def acomplete(prompt: Prompt = None, *, tools: Sequence[Any], **options: Any) -> Message: ...
@overload
async def acomplete(
    prompt: Prompt = None, *, stream: Literal[True], **options: Any
) -> AsyncIterator[str]: ...
@overload
async def acomplete(prompt: Prompt = None, **options: Any) -> str: ...
async def acomplete(prompt: Prompt = None, **options: Any) -> Any:
    """As `complete`."""
    request = _chat(prompt, **options)
    return _async_pieces(request) if options.get("stream") else await dispatch.ask(request)


@overload
def embed(texts: str, **options: Any) -> list[float]: ...
@overload
def embed(texts: list[str] | tuple[str, ...], **options: Any) -> list[list[float]]: ...
def embed(texts: str | Sequence[str], **options: Any) -> Any:
    """A vector for a text, or one for each of a list."""
    return _result(_embedding(texts, **options)) if texts or isinstance(texts, str) else []


@overload
async def aembed(texts: str, **options: Any) -> list[float]: ...
@overload
async def aembed(texts: list[str] | tuple[str, ...], **options: Any) -> list[list[float]]: ...
async def aembed(texts: str | Sequence[str], **options: Any) -> Any:
    """As `embed`."""
    return await dispatch.ask(_embedding(texts, **options)) if texts or isinstance(texts, str) else []


def _result(request: Request) -> Any:
    future = dispatch.submit(request)
    try:
        # In short waits, so that a trial which has timed out can be ended and its call with it.
        while True:
            try:
                future.exception(0.1)
            except TimeoutError:
                continue
            return future.result()
    finally:
        future.cancel()


def _chat(
    prompt: Prompt,
    *,
    messages: Prompt = None,
    model: str | None = None,
    system: str | None = None,
    output: Any = None,
    tools: Sequence[Any] | None = None,
    stream: bool = False,
    api_base: str | None = None,
    api_key: str | None = None,
    cache: bool | None = None,
    **parameters: Any,
) -> Request:
    given = messages if prompt is None else prompt
    listed = [{"role": "user", "content": given}] if isinstance(given, str) else given
    if not isinstance(listed, list | tuple) or not listed or (prompt is not None and messages is not None):
        raise UsageError(f'complete takes one prompt, or a list of {{"role", "content"}}, not {show(given)}.')
    if isinstance(parameters.get("response_format"), type):
        output = parameters.pop("response_format")
    if (output is not None) + (tools is not None) + stream > 1:
        raise UsageError("output, tools and stream cannot go together. Use one in a call.")
    first = [{"role": "system", "content": system}] if system else []
    body = {"messages": [*first, *(m.to_message() if isinstance(m, Message) else m for m in listed)]}
    read: Callable[[Reply], Any] = _message if tools is not None else lambda reply: reply.text
    if tools:
        parameters["tools"] = [schemas.tool_definition(tool) for tool in tools]
    if stream:
        parameters |= {"stream": True, "stream_options": {"include_usage": True}}
    if output is not None:
        parameters["response_format"], read = _structured(output)
    settings = current_settings()
    stated = {name: value for name, value in parameters.items() if value is not None}
    return Request(
        find_endpoint(settings, "model", model, api_base, api_key), body | stated, settings, read, cache=cache
    )


def _message(reply: Reply) -> Message:
    calls = [ToolCall(**call) for call in reply.tool_calls]
    for call in calls:
        try:
            call.arguments = json.loads(call.arguments)
        except (ValueError, TypeError):
            continue
    return Message(reply.text, calls)


def _structured(output: Any) -> tuple[dict[str, Any], Callable[[Reply], Any]]:
    from pydantic import TypeAdapter, ValidationError

    adapter = TypeAdapter(output)
    schema = adapter.json_schema()

    def read(reply: Reply) -> Any:
        objects = (
            objects_in(reply.text).objects
            if schema.get("type", "object") == "object" and not reply.cut_off
            else []
        )
        try:
            return adapter.validate_json(encode(objects[-1]) if objects else reply.text)
        except ValidationError as problem:
            first = problem.errors()[0]
            raise ValueError(f"{'.'.join(map(str, first['loc'])) or 'The reply'}: {first['msg']}.") from None

    return schemas.response_format(getattr(output, "__name__", "output"), schema), read


def _embedding(
    texts: str | Sequence[str],
    *,
    model: str | None = None,
    api_base: str | None = None,
    api_key: str | None = None,
    cache: bool | None = None,
    **parameters: Any,
) -> Request:
    settings, single = current_settings(), isinstance(texts, str)
    body = {"input": [texts] if single else list(texts), **parameters}
    endpoint = find_endpoint(settings, "embedding", model, api_base, api_key)
    return Request(
        endpoint, body, settings, lambda reply: reply.vectors[0] if single else reply.vectors, cache=cache
    )


def _pieces(request: Request) -> Iterator[str]:
    pieces: queue.SimpleQueue[str | None] = queue.SimpleQueue()
    request.on_text = pieces.put
    future = dispatch.submit(request)
    future.add_done_callback(lambda _: pieces.put(None))
    try:
        yield from iter(pieces.get, None)
        future.result()
    finally:
        future.cancel()


async def _async_pieces(request: Request) -> AsyncIterator[str]:
    pieces: asyncio.Queue[str | None] = asyncio.Queue()
    loop = asyncio.get_running_loop()

    def put(text: str) -> None:
        loop.call_soon_threadsafe(pieces.put_nowait, text)

    request.on_text = put
    future = asyncio.wrap_future(dispatch.submit(request))
    future.add_done_callback(lambda _: pieces.put_nowait(None))
    try:
        while (piece := await pieces.get()) is not None:
            yield piece
        future.result()
    finally:
        future.cancel()
