"""Keeps the released names of moved modules importable, since pickles and stored outputs name them."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Only modules with a class whose instances can reach the user's code. Both names are within mcp_evals.
MOVED = {
    "core.child_process": "support.child_process",
    "core.errors": "support.errors",
    "core.model_call": "calls.model_call",
    "core.history_place": "project.history_place",
    "core.settings": "project.settings",
    "core.task_trace": "calls.task_trace",
    "llm.replies": "calls.reply",
    "llm.usage": "calls.usage",
    "tracing.steps": "tracing.span_data",
}


class _MovedModules:
    """The last finder on `sys.meta_path`, so it is asked only for names that no file has."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if package != "mcp_evals" or inner not in MOVED:
            return None
        return ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        # An import gives whatever stands under its name when it ends.
        sys.modules[module.__name__] = import_module(f"mcp_evals.{MOVED[module.__name__.partition('.')[2]]}")


def install() -> None:
    sys.meta_path.append(_MovedModules())
