"""Parses a Codex rollout. Its token counts are running totals, and it may replay its parent first."""

from pathlib import Path
from typing import Literal, NamedTuple

from mcp_evals.calls.usage import CallUsage, Tokens
from mcp_evals.transcripts.codex_calls import CALL_ROWS, CodexCalls, payload_of
from mcp_evals.transcripts.rows import LogRows, Row, count, mapping, string, text_of
from mcp_evals.transcripts.thread import Billed, Kind, Log, LoggedMessage, Thread


class _Totals(NamedTuple):
    # Cached tokens are part of the input.
    input: int = 0
    cached: int = 0
    output: int = 0


def _said(row: Row) -> str:
    payload = payload_of(row)
    content = mapping(payload.get("item")).get("content") or payload.get("content")
    return string(payload.get("message")) or text_of(content)


def _turns_of(path: Path) -> set[str]:
    return {string(payload_of(row).get("turn_id")) for row in LogRows(path)} - {""}


class CodexParser:
    def __init__(self, path: Path, *, of_subagent: bool, replays: Path | None) -> None:
        """`replays` is the parent's rollout, whose turns may stand again at the start of this one."""
        self._rows = LogRows(path)
        self._start_thread()
        self._prompt_kind: Kind = "delegation" if of_subagent else "prompt"
        self._inherited_turns = _turns_of(replays) if replays else set()
        self._replaying = False
        self._model = ""
        self._totals = _Totals()
        self._prompt_event = ""

    def parse(self) -> Log:
        for row in self._rows:
            payload, time = payload_of(row), string(row.get("timestamp"))
            stream, kind = row.get("type"), string(payload.get("type"))
            if self._inherited_turns and (turn := string(payload.get("turn_id"))):
                self._enter_turn(turn)
            if stream == "turn_context":
                self._model = string(payload.get("model")) or self._model
            elif stream == "event_msg" and kind == "token_count":
                self._bill(mapping(mapping(payload.get("info")).get("total_token_usage")), time)
            elif stream == "event_msg" and not self._replaying:
                self._event(row, kind, time)
            elif stream == "response_item" and not self._replaying:
                self._response_item(row, kind, time)
        self._calls.finish()
        return Log(self._thread, damaged_lines=self._rows.damaged)

    def _start_thread(self) -> None:
        self._thread = Thread()
        self._calls = CodexCalls(self._thread, self._rows)

    def _enter_turn(self, turn: str) -> None:
        if turn not in self._inherited_turns:
            self._replaying, self._inherited_turns = False, set()
        elif not self._replaying:
            # What came before the replay's first turn is the parent's too.
            self._start_thread()
            self._replaying = True

    def _add(self, role: Literal["user", "assistant"], kind: Kind, row: Row, time: str) -> None:
        model = self._model if role == "assistant" else None
        message = LoggedMessage(role, kind, self._rows.position, model, is_turn=kind == "prompt", _time=time)
        if text := _said(row):
            message._texts.append(self._rows.keep(text, _said))
        self._thread.messages.append(message)

    def _event(self, row: Row, kind: str, time: str) -> None:
        self._thread.note_time(time)
        item_type = mapping(payload_of(row).get("item")).get("type")
        if kind == "user_message" or (kind == "item_completed" and item_type == "UserMessage"):
            # A rollout may write each prompt in both ways.
            self._prompt_event = self._prompt_event or kind
            if kind == self._prompt_event:
                self._add("user", self._prompt_kind, row, time)
        elif kind == "turn_aborted":
            self._add("user", "interrupt", row, time)
        elif kind == "error":
            self._add("assistant", "error", row, time)
        elif self._calls.is_about_a_call(row):
            self._calls.end(row, self._model, time)

    def _response_item(self, row: Row, kind: str, time: str) -> None:
        self._thread.note_time(time)
        if kind == "message" and payload_of(row).get("role") == "assistant":
            self._add("assistant", "reply", row, time)
        elif kind in CALL_ROWS:
            self._calls.begin(row, self._model, time)
        elif kind.endswith("_output"):
            self._calls.answer(row)

    def _bill(self, usage: Row, time: str) -> None:
        keys = ("input_tokens", "cached_input_tokens", "output_tokens")
        totals = _Totals(*(count(usage.get(key)) for key in keys))
        if not usage or totals == self._totals:
            return
        # A total that falls has started again from nothing.
        before = self._totals if totals.input >= self._totals.input else _Totals()
        added = _Totals(*(max(now - then, 0) for now, then in zip(totals, before, strict=True)))
        self._totals = totals
        if not self._replaying:
            tokens = Tokens(max(added.input - added.cached, 0), added.output, added.cached)
            self._thread.billed[self._rows.position] = Billed(self._model, CallUsage(tokens), time=time)
