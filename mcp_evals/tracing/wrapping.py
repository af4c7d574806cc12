"""`wrap`: traces a client of the OpenAI, Anthropic or Gemini SDK, litellm, or a tool function.

OpenAI's and Anthropic's send everything through their client's `request`, so that one method covers create,
parse and stream.
"""

import functools
from collections.abc import Callable, Iterable
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar, cast

from mcp_evals.calls.formats.recognising import CHAT, EMBEDDINGS, route_of
from mcp_evals.calls.model_call import SCORING_ONLINE
from mcp_evals.core.calling import is_async, name_of
from mcp_evals.core.context import INSIDE_OWN_CALL
from mcp_evals.metering.marks import WRAPPED_CALL
from mcp_evals.support.errors import UsageError
from mcp_evals.support.import_watch import ImportWatch
from mcp_evals.tracing.framework_tools import trace_tool
from mcp_evals.tracing.model_calls import SdkRequest, TracedCall
from mcp_evals.tracing.options import never_raises
from mcp_evals.tracing.spans import Span

Target = TypeVar("Target")
# Reads a call's arguments. None means that it is no call to a model.
_Describe = Callable[[tuple[Any, ...], dict[str, Any]], SdkRequest | None]

_LITELLM_CALLS = ("completion", "acompletion", "embedding", "aembedding")
_GENAI_CALLS = ("request", "request_streamed", "async_request", "async_request_streamed")
# The name that `init` takes, and the module to watch for.
LIBRARIES = {
    "openai": "openai",
    "anthropic": "anthropic",
    "litellm": "litellm",
    "google-genai": "google.genai",
}


def wrap(target: Target, *, name: str | None = None) -> Target:
    """Trace each call of a model client, of litellm or of a tool function, and return it.

    A client, the litellm module or a smolagents tool is changed in place. `name` names a tool.
    """
    given: Any = target
    packages = {kind.__module__.partition(".")[0] for kind in type(given).__mro__}
    if isinstance(given, ModuleType) and given.__name__ == "litellm":
        for call in _LITELLM_CALLS:
            setattr(given, call, _traced(getattr(given, call), _litellm_call(call)))
    elif providers := packages & {"openai", "anthropic"}:
        _wrap_client(given, min(providers))
    elif "google" in packages and hasattr(given, "_api_client"):
        for call in _GENAI_CALLS:
            setattr(given._api_client, call, _traced(getattr(given._api_client, call), _genai_call))
    elif "smolagents" in packages and hasattr(given, "inputs"):
        trace_tool(given, name)
    elif not callable(given) or isinstance(given, type):
        raise UsageError(
            "wrap takes an OpenAI, Anthropic or google-genai client, the litellm module or a function, "
            f"not {given!r}."
        )
    elif str(getattr(given, "__module__", "")).startswith("litellm") and name_of(given) in _LITELLM_CALLS:
        given = _traced(given, _litellm_call(name_of(given)))
    else:
        tool = name or name_of(given)
        attributes = {"gen_ai.operation.name": "execute_tool", "gen_ai.tool.name": tool}
        given = Span(f"execute_tool {tool}", attributes=attributes)(given)
    return cast(Target, given)


def _wrap_client(client: Any, provider: str) -> None:
    if not hasattr(client, "request"):
        raise UsageError(f"wrap takes the client itself, such as OpenAI(), not its {type(client).__name__}.")
    if "request" not in vars(client):
        client.request = _traced(client.request, _sdk_call(provider))
        copy = client.copy
        client.copy = client.with_options = lambda **options: wrap(copy(**options))


def _request_to(provider: str, path: str, body: Any) -> SdkRequest | None:
    route = route_of("/" + path.partition("?")[0].lstrip("/"))
    if route is None or not isinstance(body, dict) or not route.wire.fits(body):
        return None
    return SdkRequest(provider, route.wire, route.model_of(body), body)


def _sdk_call(provider: str) -> _Describe:
    """For `request` of the OpenAI and Anthropic SDKs."""

    def describe(args: tuple[Any, ...], kwargs: dict[str, Any]) -> SdkRequest | None:
        for given in (*args, *kwargs.values()):
            if hasattr(given, "json_data") and not isinstance(given, type):
                return _request_to(provider, str(given.url), given.json_data)
        return None

    return describe


def _genai_call(args: tuple[Any, ...], kwargs: dict[str, Any]) -> SdkRequest | None:
    """For google-genai's API client, whose methods take the HTTP method, the path and the body."""
    texts = [given for given in args if isinstance(given, str)]
    body = kwargs.get("request_dict") or next((given for given in args if isinstance(given, dict)), None)
    return _request_to("gcp.gemini", kwargs.get("path") or "".join(texts[1:2]), body)


def _litellm_call(name: str) -> _Describe:
    """For one of `_LITELLM_CALLS`."""
    wire, content = (EMBEDDINGS, "input") if "embed" in name else (CHAT, "messages")

    def describe(args: tuple[Any, ...], kwargs: dict[str, Any]) -> SdkRequest:
        body = dict(zip(("model", content), args, strict=False)) | kwargs
        provider, slash, _ = str(body.get("model")).partition("/")
        return SdkRequest(provider if slash else "litellm", wire, str(body.get("model")), body)

    return describe


def _traced(
    function: Callable[..., Any], describe: _Describe, is_wanted: Callable[[], bool] = lambda: True
) -> Callable[..., Any]:
    """The function, with a span for each of its calls that goes to a model."""

    def begin(args: Any, kwargs: Any) -> TracedCall | None:
        # litellm calls the OpenAI SDK, and a wrapped client may be of a class that is wrapped too.
        is_nested = WRAPPED_CALL.get() or INSIDE_OWN_CALL.get()
        if is_nested or SCORING_ONLINE.get() or not is_wanted():
            return None
        request = describe(args, kwargs)
        return TracedCall(request) if request else None

    @functools.wraps(function)
    def calling(*args: Any, **kwargs: Any) -> Any:
        if (call := begin(args, kwargs)) is None:
            return function(*args, **kwargs)
        with call.in_sdk():
            result = function(*args, **kwargs)
        return call.watched(result)

    @functools.wraps(function)
    async def awaiting(*args: Any, **kwargs: Any) -> Any:
        if (call := begin(args, kwargs)) is None:
            return await function(*args, **kwargs)
        with call.in_sdk():
            result = await function(*args, **kwargs)
        return call.watched(result)

    return awaiting if is_async(function) else calling


class _Integrations:
    """Traces every client of a library, from the moment that the application imports it."""

    def __init__(self) -> None:
        self._enabled: set[str] = set()
        self._patched: set[str] = set()
        self._watch = ImportWatch(self._patch)

    def enable(self, names: Iterable[str]) -> None:
        """Trace these libraries, and no others."""
        self._enabled = {LIBRARIES[name] for name in names}
        self._watch.start(self._enabled)

    @never_raises
    def _patch(self, module: ModuleType) -> None:
        name = module.__name__
        if name in self._patched:
            return
        self._patched.add(name)
        for owner, method, describe in _places(module):
            wrapped = _traced(getattr(owner, method), describe, lambda: name in self._enabled)
            setattr(owner, method, wrapped)


def _places(module: ModuleType) -> list[tuple[Any, str, _Describe]]:
    """Each function through which the library calls models: its owner, its name and its reader."""
    name = module.__name__
    if name == "litellm":
        return [(module, call, _litellm_call(call)) for call in _LITELLM_CALLS]
    if name == "google.genai":
        client = import_module(f"{name}._api_client").BaseApiClient
        return [(client, call, _genai_call) for call in _GENAI_CALLS]
    base = import_module(f"{name}._base_client")
    bases = (base.SyncAPIClient, base.AsyncAPIClient)
    # Instrumentation that came first has given a subclass its own `request`, which passes ours by.
    kinds = [kind for one in bases for kind in (one, *one.__subclasses__()) if "request" in vars(kind)]
    return [(kind, "request", _sdk_call(name)) for kind in kinds]


integrations = _Integrations()
