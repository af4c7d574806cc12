"""The chat calls that tasks make."""

from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any, Literal, TypeVar, overload

from mcp_evals.calls.messages import Message as Message
from mcp_evals.calls.messages import ToolCall as ToolCall
from mcp_evals.calls.messages import parsed_arguments
from mcp_evals.calls.reply import Reply
from mcp_evals.core.current_settings import current_settings
from mcp_evals.llm import dispatch, schemas, streaming
from mcp_evals.llm.dispatch import Request
from mcp_evals.llm.embedded_json import objects_in
from mcp_evals.llm.endpoints import find_endpoint
from mcp_evals.support.errors import UsageError
from mcp_evals.support.storable import encode
from mcp_evals.support.text import show

Output = TypeVar("Output")
# Text, a list of messages, or the content of one message: texts, files and message parts.
Prompt = str | Sequence[Any] | PurePath | None

# litellm's own switches, for what `sending` does in its place.
_IGNORED = ("num_retries", "max_retries", "drop_params")


@overload
def complete(prompt: Prompt = None, *, output: type[Output], **options: Any) -> Output: ...
@overload
def complete(prompt: Prompt = None, *, tools: Sequence[Any], **options: Any) -> Message: ...
@overload
def complete(prompt: Prompt = None, *, stream: Literal[True], **options: Any) -> Iterator[str]: ...
@overload
def complete(prompt: Prompt = None, **options: Any) -> str: ...
def complete(prompt: Prompt = None, **options: Any) -> Any:
    """The model's text for a prompt or a list of messages. A prompt may be a list of texts, images and PDFs.

    With `output=`, an instance of that pydantic model; with `tools=`, a `Message`; with `stream=True`, the
    text in pieces. `model`, `system`, `api_base`, `api_key` and `cache` are ours, and the rest go to the
    model.
    """
    request = _chat(prompt, **options)
    if options.get("stream"):
        return streaming.pieces(request)
    return dispatch.ask_and_wait(request)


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
    """As `complete`, for async code."""
    request = _chat(prompt, **options)
    return streaming.async_pieces(request) if options.get("stream") else await dispatch.ask(request)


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
    if prompt is not None and messages is not None:
        raise UsageError("complete takes a prompt or messages=, not both.")
    if isinstance(parameters.get("response_format"), type):
        output = parameters.pop("response_format")
    if (output is not None) + (tools is not None) + stream > 1:
        raise UsageError("output, tools and stream cannot go together. Use one in a call.")
    body = {"messages": _messages(messages if prompt is None else prompt)}
    if system:
        body["messages"].insert(0, {"role": "system", "content": system})
    read: Callable[[Reply], Any] = _text if tools is None else _message
    if tools:
        parameters["tools"] = [schemas.tool_definition(tool) for tool in tools]
    if stream:
        parameters |= {"stream": True, "stream_options": {"include_usage": True}}
    if output is not None:
        parameters["response_format"], read = _structured(output)
    settings = current_settings()
    stated = {name: value for name, value in parameters.items() if value is not None and name not in _IGNORED}
    return Request(
        find_endpoint(settings, "model", model, api_base, api_key), body | stated, settings, read, cache=cache
    )


def _messages(prompt: Any) -> list[Any]:
    if isinstance(prompt, str):
        return [{"role": "user", "content": prompt}]
    items = list(prompt) if isinstance(prompt, list | tuple) else [prompt]
    items = [_as_dict(item) for item in items]
    if isinstance(prompt, list | tuple) and items and all(map(_is_message, items)):
        return items
    if items and all(map(_is_content, items)):
        return [{"role": "user", "content": items}]
    raise UsageError(
        'complete takes text, a list of texts and files, or a list of {"role", "content"}, '
        f"not {show(prompt)}."
    )


def _as_dict(item: Any) -> Any:
    if isinstance(item, Message):
        return item.to_message()
    # An SDK's message.
    return item.model_dump(exclude_none=True) if hasattr(item, "model_dump") else item


def _is_message(item: Any) -> bool:
    return isinstance(item, Mapping) and "role" in item


def _is_content(item: Any) -> bool:
    from mcp_evals.llm.attachments import is_file, is_pixels

    if isinstance(item, Mapping):
        return "role" not in item and any(key in item for key in ("type", "inline_data", "inlineData"))
    return isinstance(item, str) or is_file(item) or is_pixels(item)


def _text(reply: Reply) -> str:
    return reply.text


def _message(reply: Reply) -> Message:
    calls = [ToolCall(call.id, call.name, parsed_arguments(call.arguments)) for call in reply.tool_calls]
    message = Message(reply.text, calls)
    message._carried = reply.carried
    for call, carried in zip(calls, reply.carried_by_calls, strict=True):
        call._carried = carried
    return message


def _structured(output: Any) -> tuple[dict[str, Any], Callable[[Reply], Any]]:
    schema, parse = schemas.output_type(output)

    def read(reply: Reply) -> Any:
        if schema.get("type", "object") != "object" or reply.cut_off:
            return parse(reply.text)
        objects = objects_in(reply.text).objects
        return parse(encode(objects[-1]) if objects else reply.text)

    return schemas.response_format(getattr(output, "__name__", "output"), schema), read
