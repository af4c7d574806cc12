"""Acts on a library once the application has imported it, so that one which is never used costs nothing."""

import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class ImportWatch:
    """Calls `on_import` with each watched module, at once if it is already loaded."""

    def __init__(self, on_import: Callable[[ModuleType], object]) -> None:
        self._on_import = on_import
        self._names: set[str] = set()

    def start(self, names: Iterable[str]) -> None:
        self._names = set(names)
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        for name in self._names:
            if module := sys.modules.get(name):
                self._on_import(module)

    def stop(self) -> None:
        self._names = set()
        with suppress(ValueError):
            sys.meta_path.remove(self)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self._names:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                if hasattr(spec.loader, "exec_module"):
                    reporting: Any = _ReportingLoader(spec.loader, self._loaded)
                    spec.loader = reporting
                return spec
        return None

    def _loaded(self, module: ModuleType) -> None:
        if module.__name__ in self._names:
            self._on_import(module)


class _ReportingLoader:
    """Stands in for a module's loader until the module runs."""

    def __init__(self, loader: Any, loaded: Callable[[ModuleType], None]) -> None:
        self._loader = loader
        self._loaded = loaded

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        self._loaded(module)
