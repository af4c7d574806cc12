"""Ready tasks, for what is not one Python function. Each is a factory whose result goes in `Eval(task=)`."""

from typing import TYPE_CHECKING

from mcp_evals.core.lazy import on_first_use

_HOMES: dict[str, list[str]] = {}

__all__: list[str] = []

if not TYPE_CHECKING:
    __getattr__ = on_first_use(__name__, _HOMES)
