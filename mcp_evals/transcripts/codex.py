"""Parses the conversation in a Codex rollout."""

from typing import Literal

from mcp_evals.transcripts.codex_calls import CALL_ROWS, CodexCalls
from mcp_evals.transcripts.codex_copies import Earlier, copied_lines
from mcp_evals.transcripts.codex_usage import CodexUsage
from mcp_evals.transcripts.heads import Head
from mcp_evals.transcripts.rows import LogRows, Row, kind_of, mapping, payload_of, string, text_of
from mcp_evals.transcripts.thread import Kind, Log, LoggedMessage


def _said(row: Row) -> str:
    payload = payload_of(row)
    content = mapping(payload.get("item")).get("content") or payload.get("content")
    return string((mapping(payload.get("error")) or payload).get("message")) or text_of(content)


def parse_rollouts(first: Head) -> Log:
    """One thread, from its first file and those that continue it."""
    log = Log()
    for head in (first, *first.continuations):
        _CodexParser(head, log).parse()
    return log


class _CodexParser:
    def __init__(self, head: Head, log: Log) -> None:
        self._log, self._thread, self._rows = log, log.main, LogRows(head.path)
        earlier = Earlier.read(head.repeats)
        self._copied_lines = copied_lines(head, earlier)
        self._calls = CodexCalls(self._thread, self._rows)
        self._usage = CodexUsage(self._thread, self._rows, head, earlier)
        self._prompt_kind: Kind = "prompt" if head.parent_id is None else "delegation"
        self._prompt_event = ""

    def parse(self) -> None:
        for row in self._rows:
            is_copy, time = self._rows.number <= self._copied_lines, string(row.get("timestamp"))
            self._usage.read(row, is_copy=is_copy)
            if row.get("type") == "event_msg" and not is_copy:
                self._event(row, kind_of(row), time)
            elif row.get("type") == "response_item" and not is_copy:
                self._response_item(row, kind_of(row), time)
        self._calls.finish()
        self._usage.finish()
        self._log.note_unread(self._rows)

    def _add(self, role: Literal["user", "assistant"], kind: Kind, row: Row, time: str) -> None:
        model = self._usage.model if role == "assistant" else None
        message = LoggedMessage(role, kind, self._rows.position, model, is_turn=kind == "prompt", _time=time)
        if text := _said(row):
            message._texts.append(self._rows.keep(text, _said))
        self._thread.messages.append(message)

    def _event(self, row: Row, kind: str, time: str) -> None:
        if kind != "token_count":
            self._thread.note_time(time)
        item_type = mapping(payload_of(row).get("item")).get("type")
        if kind == "user_message" or (kind == "item_completed" and item_type == "UserMessage"):
            # A rollout may write each prompt in both ways.
            self._prompt_event = self._prompt_event or kind
            if kind == self._prompt_event:
                self._add("user", self._prompt_kind, row, time)
        elif kind == "turn_aborted":
            self._add("user", "interrupt", row, time)
        elif kind == "error" or (kind == "task_complete" and payload_of(row).get("error")):
            self._add("assistant", "error", row, time)
        elif self._calls.is_about_a_call(row):
            self._calls.end(row, self._usage.model, time)

    def _response_item(self, row: Row, kind: str, time: str) -> None:
        self._thread.note_time(time)
        if kind == "message" and payload_of(row).get("role") == "assistant":
            self._add("assistant", "reply", row, time)
        elif kind in CALL_ROWS:
            self._calls.begin(row, self._usage.model, time)
        elif kind.endswith("_output"):
            self._calls.answer(row)
