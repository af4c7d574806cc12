"""Parses a Codex rollout. Its token counts are running totals, and its tools have no error flag."""

import re
from pathlib import Path
from typing import Any

from mcp_evals.llm.prices import Tokens
from mcp_evals.transcripts.rows import Row, Rows, count, decode, mapping, string, text_of
from mcp_evals.transcripts.thread import Billed, Kind, Log, LoggedMessage, ToolCall

_CALLS = ("function_call", "custom_tool_call", "local_shell_call", "web_search_call", "tool_search_call")
_EXIT_CODE = re.compile(r"^(?:Exit code: |Process exited with code )(-?\d+)", re.MULTILINE)


def parse_codex(path: Path, *, of_subagent: bool, replays: Path | None) -> Log:
    """`replays` is the parent's rollout, whose turns may stand again at the start of this one."""
    return _Parser(path, of_subagent, replays).parse()


def _payload(row: Row) -> Row:
    return mapping(row.get("payload"))


def _arguments(row: Row) -> Any:
    payload = _payload(row)
    given = next((payload[key] for key in ("arguments", "input", "action") if key in payload), None)
    return (
        decode(given.encode(errors="replace")) or given
        if type(given) is str and given.startswith("{")
        else given
    )


def _output(row: Row) -> str:
    output = _payload(row).get("output")
    return text_of(output.get("content") if type(output) is dict else output)


def _said(row: Row) -> str:
    payload = _payload(row)
    return string(payload.get("message")) or text_of(
        mapping(payload.get("item")).get("content") or payload.get("content")
    )


def _failed(output: str) -> bool:
    if output.startswith("{") and (wrapped := decode(output.encode(errors="replace"))):
        return bool(mapping(wrapped.get("metadata")).get("exit_code"))
    # Only the header counts: what the command printed may speak of exit codes too.
    header = output[:1000].partition("\nOutput:")[0]
    code = _EXIT_CODE.search(header)
    return "Script failed" in header or bool(code and int(code[1][:9]))


class _Parser:
    def __init__(self, path: Path, of_subagent: bool, replays: Path | None) -> None:
        self._rows, self._log = Rows(path), Log()
        self._thread = self._log.main
        self._prompt_kind: Kind = "delegation" if of_subagent else "prompt"
        self._inherited = (
            {string(_payload(row).get("turn_id")) for row in Rows(replays)} - {""} if replays else set()
        )
        self._replaying = False
        self._model = ""
        self._totals = (0, 0, 0)
        self._prompt_stream = ""

    def parse(self) -> Log:
        for row in self._rows:
            payload, time = _payload(row), string(row.get("timestamp"))
            stream, kind = row.get("type"), string(payload.get("type"))
            if self._inherited and (turn := string(payload.get("turn_id"))):
                self._enter_turn(turn)
            if stream == "turn_context":
                self._model = string(payload.get("model")) or self._model
            elif stream == "event_msg" and kind == "token_count":
                self._bill(mapping(mapping(payload.get("info")).get("total_token_usage")))
            elif not self._replaying and stream in ("event_msg", "response_item"):
                self._thread.note_time(time)
                (self._event if stream == "event_msg" else self._item)(row, payload, kind, time)
        self._log.damaged_lines = self._rows.damaged
        return self._log

    def _enter_turn(self, turn: str) -> None:
        if turn in self._inherited and not self._replaying:
            self._thread = self._log.main = type(self._thread)()
        self._replaying = turn in self._inherited
        self._inherited = self._inherited if self._replaying else set()

    def _add(self, role: Any, kind: Kind, row: Row, time: str) -> LoggedMessage:
        text = _said(row)
        message = LoggedMessage(
            role, kind, f"{self._rows.path}:{self._rows.number}", is_turn=kind == "prompt", _time=time
        )
        message._texts += [self._rows.keep(text, _said)] if text else []
        message.model = self._model if role == "assistant" else None
        self._thread.messages.append(message)
        return message

    def _event(self, row: Row, payload: Row, kind: str, time: str) -> None:
        if kind == "user_message" or (
            kind == "item_completed" and mapping(payload.get("item")).get("type") == "UserMessage"
        ):
            # A rollout may write each prompt in both ways.
            self._prompt_stream = self._prompt_stream or kind
            if kind == self._prompt_stream:
                self._add("user", self._prompt_kind, row, time)
        elif kind in ("turn_aborted", "error"):
            self._add(
                *(("user", "interrupt") if kind == "turn_aborted" else ("assistant", "error")), row, time
            )
        elif kind == "mcp_tool_call_end":
            invocation, result = mapping(payload.get("invocation")), mapping(payload.get("result"))
            call = self._call(payload, "", invocation.get("arguments"), invocation.get("arguments"), time)
            call.name = f"mcp__{invocation.get('server')}__{invocation.get('tool')}"
            call.is_error |= "Err" in result or mapping(result.get("Ok")).get("isError") is True
            call._result = (
                call._result or string(result.get("Err")) or text_of(mapping(result.get("Ok")).get("content"))
            )

    def _item(self, row: Row, payload: Row, kind: str, time: str) -> None:
        if kind == "message" and payload.get("role") == "assistant":
            self._add("assistant", "reply", row, time)
        elif kind in _CALLS:
            given = _arguments(row)
            self._call(
                payload,
                string(payload.get("name")) or kind.removesuffix("_call"),
                given,
                self._rows.keep(given, _arguments),
                time,
            )
        elif kind.endswith("_output") and (call := self._thread.calls.get(string(payload.get("call_id")))):
            output = _output(row)
            call.is_error |= _failed(output)
            call._result = self._rows.keep(output, _output)
            if call.name == "spawn_agent":
                call.agent_id = (
                    string((decode(output.encode(errors="replace")) or {}).get("agent_id")) or None
                )

    def _call(self, payload: Row, name: str, given: Any, held: Any, time: str) -> ToolCall:
        thread = self._thread
        call_id = (
            string(payload.get("call_id"))
            or string(payload.get("id"))
            or f"{self._rows.path}:{self._rows.number}"
        )
        if call_id not in thread.calls:
            # Calls come without a message of their own, so they join the last reply or a silent one.
            if not thread.messages or thread.messages[-1].kind not in ("reply", "synthetic"):
                self._add("assistant", "synthetic", {}, time)
            thread.calls[call_id] = ToolCall.of(call_id, name, given, held, time)
            thread.messages[-1].tool_calls.append(thread.calls[call_id])
        return thread.calls[call_id]

    def _bill(self, usage: Row) -> None:
        totals = (
            count(usage.get("input_tokens")),
            count(usage.get("cached_input_tokens")),
            count(usage.get("output_tokens")),
        )
        if not usage or totals == self._totals:
            return
        # A total that falls has started again from nothing.
        before = self._totals if totals[0] >= self._totals[0] else (0, 0, 0)
        given, cached, output = (max(now - then, 0) for now, then in zip(totals, before, strict=True))
        self._totals = totals
        if not self._replaying:
            self._thread.billed[f"{self._rows.path}:{self._rows.number}"] = Billed(
                self._model, Tokens(max(given - cached, 0), output, cached)
            )
