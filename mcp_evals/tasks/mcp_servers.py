"""A model with the tools of the user's own MCP server as the task."""

import os
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mcp_evals.calls.messages import Body, ToolCall
from mcp_evals.core.case import Case
from mcp_evals.core.context import current_run, fact
from mcp_evals.core.current_settings import current_settings
from mcp_evals.llm.calls import complete
from mcp_evals.llm.endpoints import find_endpoint
from mcp_evals.llm.schemas import tool_definition
from mcp_evals.llm.spending import stop_run
from mcp_evals.support import limits
from mcp_evals.support.errors import EvalsError, UsageError
from mcp_evals.support.json_text import encode
from mcp_evals.support.release import __version__
from mcp_evals.support.text import as_text, did_you_mean, listing, show
from mcp_evals.tasks.conversation_output import Conversation
from mcp_evals.tasks.mcp_facts import TOOL_CALLS, TOOL_TOKENS, ToolTokens, estimated_tokens
from mcp_evals.tasks.node_functions import NODE_REFERENCE, node_command
from mcp_evals.tasks.per_case import PerCase, case_values, getter
from mcp_evals.tasks.process_pool import LAUNCHERS, Program, process_for_trial
from mcp_evals.tasks.programs import Argv, command_words
from mcp_evals.tasks.replies import Output, answer_in, check_output
from mcp_evals.tasks.rpc_process import RpcError, RpcProcess

_PYTHON_OBJECT = re.compile(r"(.+\.py):+(\w+)")
_PROTOCOL_VERSION = "2025-06-18"
_MOST_STEPS = 1000


class _Offer(NamedTuple):
    """What a server tells a model. Each tool is in the form in which it is sent."""

    instructions: str
    tools: dict[str, Body]


class _Result(NamedTuple):
    text: str
    is_error: bool = False


def mcp(
    command: Argv,
    *,
    model: PerCase[str | None] = None,
    system: PerCase[str | None] = None,
    max_steps: int = 8,
    stubs: Mapping[str, Any] | None = None,
    fresh: bool = False,
    output: Output = None,
    cwd: str | os.PathLike[str] | None = None,
    env: PerCase[Mapping[str, str] | None] = None,
) -> Callable[..., Any]:
    """A model answers each case with the tools of an MCP server, as in `tasks.mcp("server.py:mcp")`.

    `command` starts the server on stdio, or names its Python object or its Node file. The model is asked at
    most `max_steps` times. The tools really run, except those in `stubs`, which holds by name a result or a
    function of the tool's arguments. A server serves case after case, unless each trial is to have a `fresh`
    one. The output is a conversation, with `tool_calls` and `final_text`, of which `output` picks a part.
    """
    words = command_words(command, "tasks.mcp")
    limits.check_count("max_steps", max_steps, _MOST_STEPS)
    check_output(output)
    if not isinstance(stubs or {}, Mapping):
        raise UsageError(f'stubs holds a result for each tool, as in {{"delete": "Done."}}, not {stubs!r}.')
    model_for, system_for, env_for = getter(model, "model"), getter(system, "system"), getter(env, "env")

    def mcp(input: Any, case: Case | None = None) -> Any:
        values = case_values(input, case)
        chosen = find_endpoint(current_settings(), "model", model_for(values), None).model
        added = {name: str(value) for name, value in (env_for(values) or {}).items()}
        argv, folder = _server_command(words, cwd)
        title = f"The MCP server {' '.join(words)}"
        program = Program(title, tuple(argv), folder, _greet, is_task=False, variables=added)
        with process_for_trial(program, fresh=fresh) as process:
            session = _Session(process.rpc, process.greeting, stubs or {})
            conversation = session.converse(input, chosen, system_for(values), max_steps)
        return answer_in(conversation, output)

    return mcp


def _server_command(words: list[str], cwd: str | os.PathLike[str] | None) -> tuple[list[str], Path]:
    root = current_settings().root
    folder = root / (cwd or "")
    if len(words) == 1 and (named := _PYTHON_OBJECT.fullmatch(words[0])):
        file = os.path.relpath(root / named[1], folder)
        return [sys.executable, "-P", str(LAUNCHERS / "python_server.py"), file, named[2]], folder
    if len(words) == 1 and (named := NODE_REFERENCE.fullmatch(words[0])):
        return node_command(named[1], cwd)
    return words, folder


def _greet(server: RpcProcess, within_s: float) -> _Offer:
    client = {"name": "mcp-evals", "version": __version__}
    hello = {"protocolVersion": _PROTOCOL_VERSION, "capabilities": {}, "clientInfo": client}
    try:
        instructions = server.ask("initialize", hello, within_s).get("instructions")
    except EvalsError as error:
        raise EvalsError(f"It must serve MCP on stdio. {error}") from None
    server.send({"method": "notifications/initialized"})
    page = server.ask("tools/list", {}, within_s)
    listed, cursors = page["tools"], set()
    while (cursor := page.get("nextCursor")) and cursor not in cursors:
        cursors.add(cursor)
        page = server.ask("tools/list", {"cursor": cursor}, within_s)
        listed += page["tools"]
    if not listed:
        raise EvalsError("It offers no tools.")
    shown = [{key: tool.get(key) for key in ("name", "description", "inputSchema")} for tool in listed]
    return _Offer(instructions or "", {str(tool["name"]): tool_definition(tool) for tool in shown})


class _Session:
    """One trial's use of a server."""

    def __init__(self, server: RpcProcess, offer: _Offer, stubs: Mapping[str, Any]) -> None:
        self._server, self._offer, self._stubs = server, offer, stubs
        for name in sorted(stubs.keys() - offer.tools.keys()):
            # With a slip in its name, the tool that was meant would really run.
            raise stop_run(
                f"stubs names {name!r}, which is no tool of the server.{did_you_mean(name, offer.tools)} "
                f"Its tools are {listing(offer.tools, 20)}."
            )

    def converse(self, input: Any, model: str, system: str | None, max_steps: int) -> Conversation:
        messages, tools = _first_messages(input), list(self._offer.tools.values())
        system = "\n\n".join(filter(None, (system, self._offer.instructions)))
        calls: list[Body] = []
        for _ in range(max_steps):
            reply = complete(messages, tools=tools, model=model, system=system)
            messages.append(reply.to_message())
            for call in reply.tool_calls:
                text, is_error = self._call(call)
                messages.append({"role": "tool", "tool_call_id": call.id, "content": text})
                asked = {"name": call.name, "arguments": call.arguments}
                calls.append(asked | {"result": text, "is_error": is_error, "turn": 1})
            if not reply.tool_calls:
                break
        self._note_facts(calls, hit_limit=bool(reply.tool_calls))
        return Conversation.from_stored(
            {
                "messages": messages,
                "final_text": "" if reply.tool_calls else reply.content,
                "tool_calls": calls,
                "turns": 1,
                "ended_by": "max_turns" if reply.tool_calls else "script",
            }
        )

    def _call(self, call: ToolCall) -> _Result:
        """The model is told of its mistakes, as a client would tell it."""
        if call.name not in self._offer.tools:
            return _Result(f"There is no tool {call.name}.", is_error=True)
        if not isinstance(call.arguments, dict):
            return _Result(f"The arguments are not a JSON object: {show(call.arguments)}", is_error=True)
        if call.name in self._stubs:
            stub = self._stubs[call.name]
            return _Result(as_text(stub(**call.arguments) if callable(stub) else stub))
        try:
            result = self._server.ask("tools/call", {"name": call.name, "arguments": call.arguments})
        except RpcError as error:
            return _Result(str(error), is_error=True)
        text = "\n".join(map(_block_text, result.get("content") or ()))
        if not text and "structuredContent" in result:
            text = encode(result["structuredContent"])
        return _Result(text, bool(result.get("isError")))

    def _note_facts(self, calls: list[Body], *, hit_limit: bool) -> None:
        fact(TOOL_CALLS, len(calls))
        failed = sum(call["is_error"] for call in calls)
        fact("failed_tool_calls", failed)
        if failed and (run := current_run()):
            run.warn(
                "Some of the server's tools returned errors, which a check on the choice of tool does not "
                "count. To score them, add scorers.tool_success_rate()."
            )
        fact("hit_max_steps", int(hit_limit))
        tokens = ToolTokens(
            descriptions={
                name: estimated_tokens(encode(tool["function"])) for name, tool in self._offer.tools.items()
            },
            results=[(call["name"], estimated_tokens(call["result"])) for call in calls],
            stubbed=list(self._stubs),
        )
        fact(TOOL_TOKENS, tokens._asdict())


def _first_messages(input: Any) -> list[Any]:
    if isinstance(input, list) and input and all(isinstance(one, dict) and "role" in one for one in input):
        return list(input)
    return [{"role": "user", "content": as_text(input)}]


def _block_text(block: Body) -> str:
    """A tool's message to a model holds only text."""
    inner = block.get("resource") or block
    if isinstance(inner.get("text"), str):
        return str(inner["text"])
    return f"[{' '.join(filter(None, (block.get('type'), inner.get('mimeType'), inner.get('uri'))))}]"
