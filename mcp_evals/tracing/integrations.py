"""Traces every client of a library, from the moment that the application imports it."""

from collections.abc import Iterable
from importlib import import_module
from types import ModuleType
from typing import Any

from mcp_evals.support.import_watch import ImportWatch
from mcp_evals.tracing import wrapping
from mcp_evals.tracing.options import never_raises

# The name that `init` takes, and the module to watch for.
LIBRARIES = {
    "openai": "openai",
    "anthropic": "anthropic",
    "litellm": "litellm",
    "google-genai": "google.genai",
}


class _Integrations:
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
            traced = wrapping.traced(getattr(owner, method), describe, lambda: name in self._enabled)
            setattr(owner, method, traced)


def _places(module: ModuleType) -> list[tuple[Any, str, wrapping.Describe]]:
    """Each function through which the library calls models: its owner, its name and its reader."""
    name = module.__name__
    if name == "litellm":
        return [(module, call, wrapping.litellm_call(call)) for call in wrapping.LITELLM_CALLS]
    if name == "google.genai":
        client = import_module(f"{name}._api_client").BaseApiClient
        return [(client, call, wrapping.genai_call) for call in wrapping.GENAI_CALLS]
    base = import_module(f"{name}._base_client")
    return [(kind, "request", wrapping.sdk_call(name)) for kind in (base.SyncAPIClient, base.AsyncAPIClient)]


integrations = _Integrations()
