"""A monorepo's history names files from its top. Each package reads and writes them from its own root."""

import posixpath
from collections.abc import Callable
from typing import Any


def from_top(package: str, name: str) -> str:
    return posixpath.normpath(posixpath.join(package, name)) if package and _is_relative(name) else name


def from_package(package: str, name: str) -> str:
    return posixpath.relpath(f"/{name}", f"/{package}") if package and _is_relative(name) else name


def _is_relative(name: str) -> bool:
    """Not so a whole path, on any system, or the mark of an eval that is built in."""
    return not name.startswith(("/", "(built in)")) and name[1:3] != ":/"


def renamed(run: dict[str, Any], package: str, rename: Callable[[str, str], str]) -> dict[str, Any]:
    """A run's JSON with each of its files renamed by `from_top` or `from_package`."""
    if not package:
        return run

    code = {rename(package, name): digest for name, digest in run["code"].items()}
    return run | {"file": run["file"] and rename(package, run["file"]), "code": code}
