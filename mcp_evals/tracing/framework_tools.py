"""Traces the tools of smolagents. A `CodeAgent` calls them from its code, so no model's reply shows them."""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any

from mcp_evals.core.context import current_trial
from mcp_evals.support.import_watch import ImportWatch

_MARK = "_mcp_evals_name"


def trace_framework_tools() -> None:
    """From now on, a tool that runs in a trial has a span."""
    _watch.start(["smolagents"])


def trace_tool(tool: Any, name: str | None) -> None:
    """Give this tool a span outside trials too."""
    setattr(tool, _MARK, name or tool.name)
    trace_framework_tools()


def _patch(library: ModuleType) -> None:
    # An agent that another one manages is called as a tool is.
    for kind in (getattr(library, name, None) for name in ("Tool", "MultiStepAgent")):
        if kind and not hasattr(kind.__call__, _MARK):
            kind.__call__ = _traced(kind.__call__)


def _traced(call: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(call)
    def traced(tool: Any, *args: Any, **kwargs: Any) -> Any:
        if not (hasattr(tool, "inputs") and (current_trial() or hasattr(tool, _MARK))):
            return call(tool, *args, **kwargs)
        from mcp_evals.tracing.spans import Span

        is_packed = len(args) == 1 and isinstance(args[0], dict) and args[0].keys() <= tool.inputs.keys()
        arguments = (args[0] if is_packed else dict(zip(tool.inputs, args, strict=False))) | kwargs
        arguments.pop("sanitize_inputs_outputs", None)
        name = getattr(tool, _MARK, tool.name)
        attributes = {"gen_ai.operation.name": "execute_tool", "gen_ai.tool.name": name}
        with Span(f"execute_tool {name}", attributes=attributes, input=arguments) as span:
            span.set_output(result := call(tool, *args, **kwargs))
        return result

    setattr(traced, _MARK, True)
    return traced


_watch = ImportWatch(_patch)
