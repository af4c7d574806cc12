"""Puts imports off until they are needed, or makes them while there is nothing else to do."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from threading import Thread


def on_first_use(package: str, homes: Mapping[str, Sequence[str]]) -> Callable[[str], object]:
    """A module's `__getattr__`, from the names that each module holds. No names offers the module itself."""

    def find(name: str) -> object:
        for home, names in homes.items():
            if name in (names or [home]):
                module = import_module(f"{package}.{home}")
                return vars(sys.modules[package]).setdefault(name, getattr(module, name) if names else module)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find


def import_in_background(*modules: str) -> None:
    """For a process that is about to wait. An error is left to the import that needs the module."""

    def import_all() -> None:
        with suppress(Exception):
            for module in modules:
                import_module(module)

    Thread(target=import_all, name="mcp-evals imports").start()
