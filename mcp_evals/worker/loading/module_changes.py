"""Notices that code has changed a module. A package that is imported afterwards may keep what it finds there.

Comparing all modules would take longer than a warm run. So it watches the standard library's modules, and
whatever user code can reach from its imports by the names that it mentions.
"""

import os
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from mcp_evals.worker.loading.installed import is_standard

_OURS = str(Path(__file__).parents[2]) + os.sep
_ABSENT = object()
_LARGEST_CONTAINER = 5000
# The standard library fills these in when they are first needed.
_SET_ON_FIRST_USE = ("tempfile.tempdir", "mimetypes.")


class _Watched(NamedTuple):
    name: str
    owner: Any
    # Its attributes, or its items.
    live: Any
    copy: Any


class ModuleChanges:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._watched: dict[int, _Watched] = {}
        self._read_code: set[CodeType] = set()
        self._mentioned: set[str] = set()
        # Names in the functions of packages that user code mentions.
        self._used_by_functions: set[str] = set()
        self._followed: set[tuple[int, int]] = set()
        self._modules = sys.modules.copy()
        self._settings = _process_settings()
        # Variables and the search path have checks of their own, and the rest change with each import.
        self._ignored = {
            *map(id, (os.environ, sys.path, sys.modules, sys.meta_path, sys.path_importer_cache))
        }
        for name, module in self._modules.items():
            if is_standard(name) and not name.startswith("_") and isinstance(module, ModuleType):
                self._watch(name, module)

    def watch(self, module: str, names: Iterable[str], importer: CodeType) -> None:
        """User code has imported these names of the module."""
        with self._lock:
            self._mentioned.update(names, module.split("."))
            if importer not in self._read_code:
                self._read_code.add(importer)
                self._mentioned.update(_words_in(importer))
            for name in {module.partition(".")[0], module}:
                self._follow(name, sys.modules.get(name))

    def mentions(self, name: str) -> bool:
        return name in self._mentioned

    def since_last_asked(self, *, public_only: bool = False) -> str | None:
        """The name of something that has changed, if anything has."""
        with self._lock:
            settings, self._settings = self._settings, _process_settings()
            changed = [name for name, value in settings.items() if value != self._settings[name]]
            changed += self._replaced_modules()
            for key, watched in self._watched.items():
                with suppress(Exception):
                    if watched.live == watched.copy:
                        continue
                self._watched[key] = now = watched._replace(copy=watched.live.copy())
                changed += self._differences(watched, now.copy)
        return next((name for name in changed if not (public_only and "._" in name)), None)

    def _replaced_modules(self) -> list[str]:
        if sys.modules == self._modules:
            return []
        before, self._modules = self._modules, sys.modules.copy()
        return [
            f"sys.modules[{name!r}]"
            for name in self._mentioned.intersection(before.keys() | self._modules)
            if (now := self._modules.get(name, _ABSENT)) is not before.get(name, _ABSENT)
            and (name in before or not _attributes(now).get("__spec__"))
        ]

    def _differences(self, watched: _Watched, now: Any) -> Iterator[str]:
        if watched.live is watched.owner:
            yield watched.name
            return
        # Such a module adds to itself as it is used.
        is_lazy = isinstance(watched.owner, ModuleType) and "__getattr__" in now
        for name in watched.copy.keys() | now.keys():
            old, new, whole = (
                watched.copy.get(name, _ABSENT),
                now.get(name, _ABSENT),
                f"{watched.name}.{name}",
            )
            if old is new or whole.startswith(_SET_ON_FIRST_USE) or _is_ours(new):
                continue
            if old is _ABSENT and (is_lazy or isinstance(new, ModuleType)):
                continue
            is_code = callable(old) and isinstance(new, FunctionType | type)
            if is_code or name in self._mentioned or name in self._used_by_functions:
                yield whole

    def _watch(self, name: str, owner: Any) -> None:
        live = owner if type(owner) in (dict, list, set) else _attributes(owner)
        if id(owner) not in self._watched and (live is not owner or len(live) <= _LARGEST_CONTAINER):
            self._watched[id(owner)] = _Watched(name, owner, live, live.copy())

    def _follow(self, name: str, value: Any) -> None:
        """Watch the value, and each part of it that has a name which user code mentions."""
        key = (id(value), len(self._mentioned))
        if key in self._followed or id(value) in self._ignored or _is_ours(value):
            return
        self._followed.add(key)
        function = value.__func__ if type(value) is classmethod else value
        if type(function) is FunctionType:
            self._follow_function(function)
            return
        attributes = _attributes(value)
        if attributes or type(value) in (dict, list, set):
            self._watch(name, value)
        # An object's methods are its class's.
        methods = {} if isinstance(value, type | ModuleType) else _attributes(type(value))
        for parts in (attributes, methods):
            for word in self._mentioned.intersection(parts.copy()):
                self._follow(f"{name}.{word}", parts.get(word))

    def _follow_function(self, function: FunctionType) -> None:
        """One such as `configure` changes what it names in its own module."""
        home = str(function.__module__)
        if is_standard(home) or (module := sys.modules.get(home)) is None:
            return
        self._watch(home, module)
        for word in function.__code__.co_names:
            self._used_by_functions.add(word)
            value = _attributes(module).get(word)
            holds_state = type(value) in (dict, list, set) or (_attributes(value) and not callable(value))
            if holds_state and id(value) not in self._ignored and not isinstance(value, ModuleType):
                self._watch(f"{home}.{word}", value)


def _attributes(value: Any) -> Any:
    """Found without running any of the value's code, which may be lazy."""
    with suppress(Exception):
        return vars(value) if type(value) is type else object.__getattribute__(value, "__dict__")
    return {}


def _words_in(code: CodeType) -> Iterator[str]:
    """Text counts too, as in `mock.patch("socket.gethostname")`."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _words_in(constant)
        elif isinstance(constant, str) and len(constant) < 200:
            yield from filter(str.isidentifier, constant.split("."))
            yield constant


def _process_settings() -> dict[str, object]:
    socket, folder = sys.modules.get("_socket"), None
    with suppress(OSError):
        folder = os.getcwd()
    return {"the working folder": folder, "the timeout of sockets": socket and socket.getdefaulttimeout()}


def _is_ours(value: Any) -> bool:
    """Metering wraps functions in every run, warm or cold."""
    return type(value) is FunctionType and value.__code__.co_filename.startswith(_OURS)
