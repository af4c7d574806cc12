"""Makes a task of a framework's own object, such as a graph or an agent.

An adapter begins one case. It returns a function that answers that case's messages and keeps their history.
"""

import copy
import inspect
import json
from collections.abc import Callable
from typing import Any, NamedTuple

from mcp_evals.core.context import current_trial
from mcp_evals.core.frameworks import langchain, values
from mcp_evals.core.frameworks.values import Reply, library
from mcp_evals.support.errors import HarnessError
from mcp_evals.support.text import as_text


class Adapter(NamedTuple):
    """How to call the objects of one class."""

    begin: Callable[[Any], Reply]
    is_async: bool = True
    # Whether an input that lists texts is the user's turns.
    converses: bool = True


def _agents_sdk(agent: Any) -> Reply:
    # Agent[Context](...) remembers its context's class.
    kind = next(iter(getattr(getattr(agent, "__orig_class__", None), "__args__", ())), None)
    items: list[Any] = []
    context = None

    async def reply(given: Any, needs: Any) -> Any:
        nonlocal agent, context
        new = given if values.are_messages(given) else [{"role": "user", "content": as_text(given)}]
        context = context or values.dependencies(kind, needs)
        result = await library("agents").Runner.run(agent, [*items, *new], context=context)
        # After a handoff, the other agent takes the next turn.
        agent, items[:] = result.last_agent, result.to_input_list()
        return result.final_output

    return reply


def _agents_sdk_tool(tool: Any) -> Reply:
    async def reply(given: Any, needs: Any) -> Any:
        arguments = json.dumps(values.arguments_for(list(tool.params_json_schema["properties"]), given))
        call = {"tool_name": tool.name, "tool_call_id": "eval", "tool_arguments": arguments}
        return await tool.on_invoke_tool(library("agents.tool_context").ToolContext(needs, **call), arguments)

    return reply


def _pydantic_ai(agent: Any) -> Reply:
    history: list[Any] = []

    async def reply(given: Any, needs: Any) -> Any:
        deps = values.dependencies(agent.deps_type, needs)
        result = await agent.run(_question(given), message_history=history or None, deps=deps)
        history[:] = result.all_messages()
        return result.output

    return reply


def _dspy(module: Any) -> Reply:
    own = [
        one for one in inspect.signature(module.forward).parameters.values() if one.kind < one.VAR_POSITIONAL
    ]
    if own:
        names = [one.name for one in own]
    else:
        names = list((getattr(module, "signature", None) or module.predictors()[0].signature).input_fields)
    turns: list[dict[str, Any]] = []

    def reply(given: Any, needs: Any) -> Any:
        is_spread = isinstance(given, dict) and (not own or (given.keys() <= set(names) and len(names) > 1))
        arguments = given if is_spread else {next(name for name in names if name != "history"): given}
        past = {"history": library("dspy").History(messages=list(turns))} if "history" in names else {}
        result = module(**past | arguments)
        if not hasattr(result, "toDict"):
            return result
        fields = dict(result.items())
        answers = {name: value for name, value in fields.items() if name not in _DSPY_WORKING}
        turns.append(arguments | answers)
        (answer, *others) = answers.values() or [None]
        return values.FinalAnswer.of(answer, fields) if isinstance(answer, str) and not others else result

    return reply


def _llama_index_agent(agent: Any) -> Reply:
    context, memory = (
        None,
        library("llama_index.core.memory").ChatMemoryBuffer.from_defaults(token_limit=10**6),
    )

    async def reply(given: Any, needs: Any) -> Any:
        nonlocal context
        running = agent.run(user_msg=_question(given), memory=memory, ctx=context)
        result, context = await running, running.ctx
        return result.structured_response or str(result)

    return reply


def _llama_index_workflow(workflow: Any) -> Reply:
    # A plain StartEvent declares no fields, so the question goes in under each usual name.
    names = list(workflow.start_event_class.model_fields)[:1] or values.QUESTION_NAMES

    async def reply(given: Any, needs: Any) -> Any:
        return await workflow.run(**given if isinstance(given, dict) else dict.fromkeys(names, given))

    return reply


def _llama_index_chat(engine: Any) -> Reply:
    own = copy.copy(engine)

    async def reply(given: Any, needs: Any) -> Any:
        if own._memory is (shared := engine._memory):
            memory, limit = library("llama_index.core.memory"), getattr(shared, "token_limit", None)
            own._memory = memory.ChatMemoryBuffer.from_defaults(
                list(await shared.aget_all()), token_limit=limit
            )
        return str(await own.achat(_question(given)))

    return reply


def _llama_index_query(engine: Any) -> Reply:
    return lambda given, needs: str(engine.query(_question(given)))


def _smolagents(agent: Any) -> Reply:
    """tracing/framework_tools.py gives each trial a memory of its own."""
    asked: list[str] = []

    def reply(given: Any, needs: Any) -> Any:
        asked.append(_question(given))
        answer = agent.run(asked[-1], reset=len(asked) == 1, additional_args=needs, return_full_result=False)
        return str(answer) if isinstance(answer, str) else answer

    return reply


def _question(given: Any) -> str:
    if values.are_messages(given):
        raise HarnessError(
            "This agent cannot be given messages of the system or the assistant. Make the input a question, "
            "or a list of the user's turns."
        )
    return as_text(given)


_DSPY_WORKING = ("reasoning", "trajectory", "history", "termination_reason")
# By the package and the name of a class. The nearest of an object's classes counts.
_ADAPTERS = {
    "langgraph.Pregel": Adapter(langchain.graph),
    "langgraph.StateGraph": Adapter(lambda builder: langchain.graph(builder.compile())),
    "langchain_core.Runnable": Adapter(langchain.runnable, converses=False),
    "agents.Agent": Adapter(_agents_sdk),
    "agents.FunctionTool": Adapter(_agents_sdk_tool, converses=False),
    "pydantic_ai.AbstractAgent": Adapter(_pydantic_ai),
    "dspy.Module": Adapter(_dspy, is_async=False, converses=False),
    "llama_index.BaseWorkflowAgent": Adapter(_llama_index_agent),
    "llama_index.AgentWorkflow": Adapter(_llama_index_agent),
    "workflows.Workflow": Adapter(_llama_index_workflow, converses=False),
    "llama_index.BaseChatEngine": Adapter(_llama_index_chat),
    "llama_index.BaseQueryEngine": Adapter(_llama_index_query, is_async=False),
    "smolagents.MultiStepAgent": Adapter(_smolagents, is_async=False),
}


def adapter_for(target: Any) -> Adapter | None:
    """None for a function or an unknown object. No framework is imported to tell."""
    names = (f"{str(kind.__module__).partition('.')[0]}.{kind.__name__}" for kind in type(target).__mro__)
    return next((_ADAPTERS[name] for name in names if name in _ADAPTERS), None)


def as_function(target: Any, *, remembers: bool = False) -> Any:
    """A function that calls a framework's object. Any other target stays as it is.

    Each call is a case of its own, unless the function `remembers`: then its calls are one conversation.
    """
    adapter = adapter_for(target)
    if adapter is None:
        return target
    begun: list[Reply] = []

    def replies(given: Any, needs: Any) -> Any:
        if trial := current_trial():
            trial.runs_framework_object = True
        reply = begun[0] if begun else adapter.begin(target)
        begun[:] = [reply] * remembers
        return (reply(turn, needs) for turn in (values.turns_in(given) if adapter.converses else [given]))

    def task(given: Any, deps: Any = None, context: Any = None) -> Any:
        return list(replies(given, context if deps is None else deps))[-1]

    async def async_task(given: Any, deps: Any = None, context: Any = None) -> Any:
        return [await answer for answer in replies(given, context if deps is None else deps)][-1]

    made = async_task if adapter.is_async else task
    made.__name__ = type(target).__name__
    return made
