"""The tool calls of a Codex rollout, and whether each failed.

A call's own row has no error flag. Recent versions add an `item_completed` row that has one, and their models
call tools from inside an `exec` script, where that row is the only trace of the real call.
"""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mcp_evals.transcripts.rows import LogRows, Row, decode_row, mapping, payload_of, string, text_of
from mcp_evals.transcripts.thread import LoggedMessage, LoggedToolCall, Thread

CALL_ROWS = ("function_call", "custom_tool_call", "local_shell_call", "web_search_call", "tool_search_call")

_TOOL_OF_ITEM = {"CommandExecution": "exec_command", "FileChange": "apply_patch", "ImageView": "view_image"}
_EXIT_CODE = re.compile(r"^(?:Exit code: |Process exited with code )(-?\d+)", re.MULTILINE)
# What Codex answers in place of a tool's output when it could not run the call at all.
_NOT_RUN = re.compile(
    r"unsupported (?:custom tool )?call|failed to |unable to |\w+(?: verification)? failed\b|patch rejected"
)
_STILL_RUNNING = re.compile(r'"session_id": ?(\d+)')


class _Finished(NamedTuple):
    """What an event says of a call that has ended."""

    id: str
    name: str
    failed: bool
    process_id: str = ""
    edited_files: tuple[str, ...] = ()


@dataclass(eq=False)
class _Script:
    call: LoggedToolCall
    message: LoggedMessage
    made: list[LoggedToolCall] = field(default_factory=list)


class CodexCalls:
    """Adds calls to a thread as their rows arrive. `finish` then puts scripts' calls in their place."""

    def __init__(self, thread: Thread, rows: LogRows) -> None:
        self._thread, self._rows = thread, rows
        self._scripts: list[_Script] = []
        # A long command ends after the script that started it.
        self._script_of_process: dict[str, _Script] = {}
        # Calls and processes whose outcome an event gave, so that it is not guessed from their output too.
        self._reported: set[str] = set()

    def begin(self, row: Row, model: str, time: str) -> None:
        """A call as the model made it."""
        payload = payload_of(row)
        call_id = string(payload.get("call_id") or payload.get("id")) or self._rows.position
        if call_id in self._thread.calls:
            return
        name = string(payload.get("name")) or string(payload.get("type")).removesuffix("_call")
        if string(payload.get("namespace")).startswith("mcp__"):
            name = f"{payload['namespace'].removesuffix('__')}__{name}"
        given = _arguments(row)
        call = LoggedToolCall.of(call_id, name, given, self._rows.keep(given, _arguments), time)
        message = self._add(call, model, time)
        if name == "exec" and type(given) is str:
            self._scripts.append(_Script(call, message))

    def answer(self, row: Row) -> None:
        """The output that the model was given for a call."""
        call = self._thread.calls.get(string(payload_of(row).get("call_id")))
        if call is None:
            return
        output = _output(row)
        call._result = self._rows.keep(output, _output)
        if not self._was_reported(call):
            call.is_error |= _reads_as_failure(output)
        if call.name == "spawn_agent":
            call.agent_id = string(mapping(decode_row(output)).get("agent_id")) or None
        if self._scripts and self._scripts[-1].call is call:
            for process_id in _STILL_RUNNING.findall(output):
                self._script_of_process.setdefault(process_id, self._scripts[-1])

    def is_about_a_call(self, row: Row) -> bool:
        payload = payload_of(row)
        if payload.get("type") != "item_completed":
            return payload.get("type") == "mcp_tool_call_end"
        item_id = string(mapping(payload.get("item")).get("id"))
        return item_id in self._thread.calls or item_id.startswith("exec-")

    def end(self, row: Row, model: str, time: str) -> None:
        """An event for which `is_about_a_call` holds."""
        finished = _finished(row)
        call = self._thread.calls.get(finished.id) or self._call_from_event(row, finished, model, time)
        if finished.name.startswith("mcp__"):
            call.name = finished.name
        call.is_error = finished.failed
        call.edited_files = finished.edited_files or call.edited_files
        if call._result is None:
            call._result = self._rows.keep(_event_result(row), _event_result)
        self._reported.update({finished.id, finished.process_id} - {""})

    def finish(self) -> None:
        for script in self._scripts:
            # A script counts as a call of its own only if it made none, or failed where none of them did.
            own_failure = script.call.is_error and not any(call.is_error for call in script.made)
            calls = [*script.made, script.call] if own_failure or not script.made else script.made
            at = script.message.tool_calls.index(script.call)
            script.message.tool_calls[at : at + 1] = calls
        messages = self._thread.messages
        self._thread.calls = {call.id: call for message in messages for call in message.tool_calls}

    def _add(self, call: LoggedToolCall, model: str, time: str) -> LoggedMessage:
        """Calls come without a message of their own, so they join the last reply or a silent one."""
        messages = self._thread.messages
        if not messages or messages[-1].kind not in ("reply", "synthetic"):
            messages.append(LoggedMessage("assistant", "synthetic", self._rows.position, model, _time=time))
        self._thread.calls[call.id] = call
        messages[-1].tool_calls.append(call)
        return messages[-1]

    def _call_from_event(self, row: Row, finished: _Finished, model: str, time: str) -> LoggedToolCall:
        given = _event_arguments(row)
        held = self._rows.keep(given, _event_arguments)
        call = LoggedToolCall.of(finished.id or self._rows.position, finished.name, given, held, time)
        if self._scripts and finished.id.startswith("exec-"):
            script = self._script_of_process.get(finished.process_id, self._scripts[-1])
            call._time = script.call._time
            script.made.append(call)
            self._thread.calls[call.id] = call
        else:
            self._add(call, model, time)
        return call

    def _was_reported(self, call: LoggedToolCall) -> bool:
        if call.name == "write_stdin":
            # It repeats the exit code of the command that it waited for.
            return str(mapping(call.input).get("session_id")) in self._reported
        return call.id in self._reported


def _arguments(row: Row) -> Any:
    payload = payload_of(row)
    given: Any = next((payload[key] for key in ("arguments", "input", "action") if key in payload), None)
    decoded = decode_row(given) if string(given).startswith("{") else None
    return given if decoded is None else decoded


def _output(row: Row) -> str:
    output = payload_of(row).get("output")
    return text_of(output.get("content") if type(output) is dict else output)


def _reads_as_failure(output: str) -> bool:
    if output.startswith("{") and (wrapped := decode_row(output)):
        return bool(mapping(wrapped.get("metadata")).get("exit_code"))
    # Only the header counts: what the command printed may speak of exit codes too.
    header = output[:1000].partition("\nOutput:")[0]
    code = _EXIT_CODE.search(header)
    return "Script failed" in header or bool(_NOT_RUN.match(header)) or bool(code and int(code[1][:9]))


def _event_item(row: Row) -> Row:
    """The event's item. The older `mcp_tool_call_end` is given the same shape."""
    payload = payload_of(row)
    if payload.get("type") == "item_completed":
        return mapping(payload.get("item"))
    outcome = mapping(payload.get("result"))
    item = {"type": "McpToolCall", "id": payload.get("call_id"), "result": outcome.get("Ok")}
    if "Err" in outcome:
        item |= {"status": "failed", "error": {"message": outcome["Err"]}}
    return mapping(payload.get("invocation")) | item


def _finished(row: Row) -> _Finished:
    item = _event_item(row)
    kind = string(item.get("type"))
    if kind == "McpToolCall":
        name = f"mcp__{item.get('server')}__{item.get('tool')}"
    else:
        name = _TOOL_OF_ITEM.get(kind) or string(item.get("tool")) or kind
    failed = (
        item.get("status") in ("failed", "declined")
        or bool(item.get("exit_code"))
        or mapping(item.get("result")).get("isError") is True
    )
    edited = tuple(mapping(item.get("changes")))
    return _Finished(string(item.get("id")), name, failed, string(item.get("process_id")), edited)


def _event_arguments(row: Row) -> Any:
    item = _event_item(row)
    if item.get("type") == "CommandExecution":
        command = item.get("command")
        through_a_shell = type(command) is list and len(command) == 3
        if through_a_shell and string(item["command"][1]).lower() in ("-c", "-lc", "-command", "/c"):
            command = item["command"][2]
        return {"cmd": command}
    if item.get("type") == "FileChange":
        return {"path": list(mapping(item.get("changes"))), "changes": item.get("changes")}
    if "arguments" in item:
        return item["arguments"]
    return {key: value for key, value in item.items() if key not in ("type", "id", "status", "duration")}


def _event_result(row: Row) -> str:
    item = _event_item(row)
    printed = "".join(string(item.get(key)) for key in ("stdout", "stderr"))
    return (
        string(mapping(item.get("error")).get("message"))
        or text_of(mapping(item.get("result")).get("content"))
        or string(item.get("aggregated_output"))
        or printed
    )
