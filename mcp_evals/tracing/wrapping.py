"""`wrap`: traces a client of the OpenAI or Anthropic SDK, litellm, or a tool function.

Both SDKs send everything through their client's `request`, so that one method covers create, parse and
stream.
"""

import contextvars
import functools
from collections.abc import Callable
from contextvars import ContextVar
from types import ModuleType
from typing import Any, TypeVar

from mcp_evals.core.calling import is_async, name_of
from mcp_evals.core.context import current_run
from mcp_evals.core.errors import UsageError
from mcp_evals.llm import observing, spending
from mcp_evals.tracing.model_calls import ModelSpan
from mcp_evals.tracing.spans import Span

Target = TypeVar("Target")
# From a call's arguments: its provider, operation and body, or None if it is no call to a model.
Describe = Callable[[tuple[Any, ...], dict[str, Any]], tuple[str, str, dict[str, Any]] | None]

LITELLM_CALLS = ("completion", "acompletion", "embedding", "aembedding")
_OPERATIONS = {"completions": "chat", "messages": "chat", "responses": "chat", "embeddings": "embeddings"}
# litellm calls the OpenAI SDK, and a wrapped client may be of a class that is wrapped too.
_WITHIN_CALL: ContextVar[bool] = ContextVar("mcp_evals_within_call", default=False)


def wrap(target: Target, *, name: str | None = None) -> Target:
    """Trace its calls, and return it.

    A client or the litellm module is changed in place. `name` names a tool.
    """
    given: Any = target
    if isinstance(given, ModuleType) and given.__name__ == "litellm":
        for call in LITELLM_CALLS:
            setattr(given, call, traced(getattr(given, call), litellm_call(call)))
    elif provider := next(
        (
            p
            for kind in type(given).__mro__
            if (p := kind.__module__.partition(".")[0]) in ("openai", "anthropic")
        ),
        None,
    ):
        _wrap_client(given, provider)
    elif (
        callable(given)
        and str(getattr(given, "__module__", "")).startswith("litellm")
        and name_of(given) in LITELLM_CALLS
    ):
        given = traced(given, litellm_call(name_of(given)))
    elif callable(given) and not isinstance(given, type):
        tool = name or name_of(given)
        given = Span(
            f"execute_tool {tool}",
            attributes={"gen_ai.operation.name": "execute_tool", "gen_ai.tool.name": tool},
        )(given)
    else:
        raise UsageError(
            f"wrap takes an OpenAI or Anthropic client, the litellm module or a function, not {given!r}."
        )
    wrapped: Target = given
    return wrapped


def _wrap_client(client: Any, provider: str) -> None:
    if not hasattr(client, "request"):
        raise UsageError(f"wrap takes the client itself, such as OpenAI(), not its {type(client).__name__}.")
    if "request" not in vars(client):
        client.request = traced(client.request, sdk_call(provider))
        copy = client.copy
        client.copy = client.with_options = lambda **options: wrap(copy(**options))


def sdk_call(provider: str) -> Describe:
    def describe(args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[str, str, dict[str, Any]] | None:
        options = next(
            (
                given
                for given in (*args, *kwargs.values())
                if hasattr(given, "json_data") and not isinstance(given, type)
            ),
            None,
        )
        operation = options and _OPERATIONS.get(str(options.url).partition("?")[0].rpartition("/")[2])
        return (
            (provider, operation, options.json_data)
            if options and operation and isinstance(options.json_data, dict) and "model" in options.json_data
            else None
        )

    return describe


def litellm_call(name: str) -> Describe:
    def describe(args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[str, str, dict[str, Any]]:
        embeds = "embed" in name
        # The keywords themselves, so that a change to the body reaches the call.
        body = (
            kwargs
            if not args
            else dict(zip(("model", "input" if embeds else "messages"), args, strict=False)) | kwargs
        )
        provider, slash, _ = str(body.get("model")).partition("/")
        return provider if slash else "litellm", "embeddings" if embeds else "chat", body

    return describe


def traced(
    function: Callable[..., Any], describe: Describe, wanted: Callable[[], bool] = lambda: True
) -> Callable[..., Any]:
    def begin(args: Any, kwargs: Any) -> "_Call | None":
        found = (
            wanted()
            and not (_WITHIN_CALL.get() or observing.INSIDE_OWN_CALL.get() or observing.SCORING_ONLINE.get())
            and describe(args, kwargs)
        )
        return _Call(*found) if found else None

    @functools.wraps(function)
    def calling(*args: Any, **kwargs: Any) -> Any:
        if (call := begin(args, kwargs)) is None:
            return function(*args, **kwargs)
        with call:
            return call.answered(function(*args, **kwargs))

    @functools.wraps(function)
    async def awaiting(*args: Any, **kwargs: Any) -> Any:
        if (call := begin(args, kwargs)) is None:
            return await function(*args, **kwargs)
        with call:
            return call.answered(await function(*args, **kwargs))

    return awaiting if is_async(function) else calling


class _Call:
    def __init__(self, provider: str, operation: str, body: dict[str, Any]) -> None:
        spending.check_may_call(str(body.get("model")))
        self._streams = bool(body.get("stream"))
        # A run needs the token counts, which OpenAI's chat streams give only on request.
        self._hides_usage = (
            bool(current_run())
            and self._streams
            and provider == "openai"
            and "messages" in body
            and "stream_options" not in body
        )
        if self._hides_usage:
            body["stream_options"] = {"include_usage": True}
        self._span = ModelSpan(provider, operation, body)

    def __enter__(self) -> None:
        self._token = _WITHIN_CALL.set(True)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        _WITHIN_CALL.reset(self._token)
        if error:
            self._span.finish(error=error)

    def answered(self, response: Any) -> Any:
        # with_raw_response keeps what it parses, so reading it here takes nothing from the caller.
        parsed = response.parse() if type(response).__name__ == "LegacyAPIResponse" else response
        if not self._streams or not (hasattr(parsed, "__next__") or hasattr(parsed, "__anext__")):
            self._span.finish(parsed)
        elif hasattr(parsed, "_iterator"):
            # The SDK's own stream object goes back, so that its type and helpers still work.
            watched = parsed._iterator = _Watched(parsed._iterator, self._span, self._hides_usage)
            close = parsed.close
            parsed.close = lambda: watched.finish() or close()
        else:
            return _Watched(parsed, self._span, self._hides_usage)
        return response


class _Watched:
    """Passes a stream's events on, and ends the span when the stream ends, fails or is let go."""

    def __init__(self, events: Any, span: ModelSpan, hides_usage: bool) -> None:
        self._events, self._span, self._hides_usage = events, span, hides_usage
        self._context = contextvars.copy_context()

    def finish(self, error: BaseException | None = None) -> Any:
        ended = isinstance(error, StopIteration | StopAsyncIteration)
        self._context.copy().run(self._span.finish, None, None if ended else error, streamed=True)

    def _shown(self, event: Any) -> bool:
        self._span.add_event(event)
        return not (self._hides_usage and getattr(event, "choices", None) == [])

    def __iter__(self) -> "_Watched":
        return self

    def __aiter__(self) -> "_Watched":
        return self

    def __next__(self) -> Any:
        try:
            while not self._shown(event := next(self._events)):
                continue
        except BaseException as error:
            self.finish(error)
            raise
        return event

    async def __anext__(self) -> Any:
        try:
            while not self._shown(event := await anext(self._events)):
                continue
        except BaseException as error:
            self.finish(error)
            raise
        return event

    def __getattr__(self, name: str) -> Any:
        return getattr(self._events, name)

    def __del__(self) -> None:
        self.finish()
