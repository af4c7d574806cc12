"""Lets a package offer names without importing their modules until they are used."""

import sys
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module


def on_first_use(package: str, homes: Mapping[str, Sequence[str]]) -> Callable[[str], object]:
    """A module's `__getattr__`, from the names that each module holds. No names offers the module itself."""

    def find(name: str) -> object:
        for home, names in homes.items():
            if name in (names or [home]):
                module = import_module(f"{package}.{home}")
                return vars(sys.modules[package]).setdefault(name, getattr(module, name) if names else module)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
