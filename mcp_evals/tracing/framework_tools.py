"""Changes what some frameworks do inside a trial, so that each case is seen whole and stands alone.

A smolagents `CodeAgent` calls its tools from code, so no model's reply shows them, and one agent keeps one
memory for all threads. DSPy's cache lets cases share their replies, and the Agents SDK sends each case to
OpenAI. Those two are changed only where the framework's object is itself the task.
"""

import copy
import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from mcp_evals.core.context import current_trial
from mcp_evals.metering.remarks import VANISHED
from mcp_evals.support.import_watch import ImportWatch

_OTEL_SDK = "opentelemetry.sdk.trace"
_MARK = "_mcp_evals_name"
_AGENT_STATE = ("memory", "state", "task", "step_number", "monitor", "python_executor")
_NO_CACHE = "In the eval, call dspy.configure_cache(enable_disk_cache=False, enable_memory_cache=False)."
# By module: a class, and its methods that do nothing in such a trial.
_SKIPPED = {
    "dspy.clients.cache": ("Cache", "get", "put"),
    "agents.tracing.processors": ("BatchTraceProcessor", "on_trace_start", "on_span_end"),
}


def trace_framework_tools() -> None:
    """From now on, a tool that runs in a trial has a span, and other libraries' spans are seen."""
    _watch.start(["smolagents", _OTEL_SDK, *_SKIPPED])


def trace_tool(tool: Any, name: str | None) -> None:
    """Give this tool a span outside trials too."""
    setattr(tool, _MARK, name or tool.name)
    trace_framework_tools()


def _patch(library: ModuleType) -> None:
    if library.__name__ == _OTEL_SDK:
        from mcp_evals.tracing.otel_loading import load_otel

        load_otel()
        return
    if library.__name__ in _SKIPPED:
        owner, *methods = _SKIPPED[library.__name__]
        for name in methods:
            if (method := getattr(getattr(library, owner, None), name, None)) and not hasattr(method, _MARK):
                setattr(getattr(library, owner), name, _skipped_in_trials(method))
        return
    for name in _AGENT_STATE if hasattr(library, "MultiStepAgent") else ():
        setattr(library.MultiStepAgent, name, _PerTrial(name))
    # An agent that another one manages is called as a tool is.
    for kind in (getattr(library, name, None) for name in ("Tool", "MultiStepAgent")):
        if kind and not hasattr(kind.__call__, _MARK):
            kind.__call__ = _traced(kind.__call__)


def _skipped_in_trials(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def skipped(owner: Any, *args: Any, **kwargs: Any) -> Any:
        # Traces still reach an exporter of the application's own.
        is_own = hasattr(owner, "_exporter") and type(owner._exporter).__name__ != "BackendSpanExporter"
        is_the_task = (trial := current_trial()) and trial.runs_framework_object
        result = None if is_the_task and not is_own else method(owner, *args, **kwargs)
        if trial and method.__name__ == "get" and result is not None:
            trial.run.warn(
                f"{VANISHED} into DSPy's cache, so costs are too low and trials are one sample. {_NO_CACHE}"
            )
        return result

    setattr(skipped, _MARK, True)
    return skipped


class _PerTrial:
    """An attribute of an agent. Each trial gets a copy of the value that the agent was made with."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._by_trial: WeakKeyDictionary[Any, WeakKeyDictionary[Any, Any]] = WeakKeyDictionary()

    def __get__(self, agent: Any, owner: type | None = None) -> Any:
        if agent is None or self._name not in vars(agent):
            raise AttributeError(self._name)
        if (trial := current_trial()) is None:
            return vars(agent)[self._name]
        own = self._by_trial.setdefault(trial, WeakKeyDictionary())
        if agent not in own:
            own[agent] = _separate(vars(agent)[self._name])
        return own[agent]

    def __set__(self, agent: Any, value: Any) -> None:
        if trial := current_trial():
            self._by_trial.setdefault(trial, WeakKeyDictionary())[agent] = value
        if trial is None or self._name not in vars(agent):
            vars(agent)[self._name] = _separate(value) if trial else value


def _separate(value: Any) -> Any:
    """A copy with lists and dicts of its own, which still shares its model and its tools."""
    made = copy.copy(value)
    for name, part in list(getattr(made, "__dict__", {}).items()):
        if isinstance(part, list | dict):
            setattr(made, name, copy.copy(part))
    return made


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
