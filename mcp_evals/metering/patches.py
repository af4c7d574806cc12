"""Replaces functions of other libraries, and puts them back."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

Function = Callable[..., Any]


class _Patch(NamedTuple):
    owner: Any
    name: str
    # None if the owner only inherited it.
    original: Function | None
    replacement: Function


class Patches:
    """Every replacement must behave as its original does when no run is active."""

    def __init__(self) -> None:
        self._made: list[_Patch] = []

    def wrap(self, owner: Any, name: str, around: Callable[[Function], Function]) -> None:
        """Replace a class's method or a module's function with what `around` makes of it."""
        original = getattr(owner, name)
        replacement = functools.wraps(original)(around(original))
        self._made.append(_Patch(owner, name, vars(owner).get(name), replacement))
        setattr(owner, name, replacement)

    def undo(self) -> None:
        while self._made:
            patch = self._made.pop()
            # Another library has wrapped ours since, and would lose its own patch.
            if vars(patch.owner).get(patch.name) is not patch.replacement:
                continue
            if patch.original is None:
                delattr(patch.owner, patch.name)
            else:
                setattr(patch.owner, patch.name, patch.original)
