"""Traces every client of a library, from the moment that the application imports it."""

import sys
from collections.abc import Iterable, Sequence
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from mcp_evals.tracing import wrapping
from mcp_evals.tracing.options import never_raises

LIBRARIES = ("openai", "anthropic", "litellm")


class _Integrations(MetaPathFinder):
    def __init__(self) -> None:
        self._enabled: set[str] = set()
        self._patched: set[str] = set()

    def enable(self, names: Iterable[str]) -> None:
        self._enabled = set(names)
        for name in self._enabled & sys.modules.keys():
            self._patch(sys.modules[name])
        if self._enabled - self._patched and self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in self._enabled else None
        if spec and spec.loader:
            loader: Any = spec.loader
            execute = loader.exec_module
            loader.exec_module = lambda module: execute(module) or self._patch(module)
        return spec

    @never_raises
    def _patch(self, module: Any) -> None:
        name = module.__name__
        if name in self._patched:
            return
        self._patched.add(name)
        if name == "litellm":
            places = [(module, call, wrapping.litellm_call(call)) for call in wrapping.LITELLM_CALLS]
        else:
            base = sys.modules[f"{name}._base_client"]
            places = [
                (kind, "request", wrapping.sdk_call(name))
                for kind in (base.SyncAPIClient, base.AsyncAPIClient)
            ]
        for owner, attribute, describe in places:
            setattr(
                owner,
                attribute,
                wrapping.traced(getattr(owner, attribute), describe, lambda: name in self._enabled),
            )


integrations = _Integrations()
