"""Parses a Claude Code log. One response is written as a row for each block, and each repeats its usage."""

import re
from functools import partial
from pathlib import Path
from typing import Any

from mcp_evals.calls.usage import CallUsage
from mcp_evals.calls.usage_reading import read_usage
from mcp_evals.transcripts.rows import LogRows, Row, count, mapping, string, text_of
from mcp_evals.transcripts.thread import Billed, Kind, Log, LoggedMessage, LoggedToolCall, Thread

SPAWNING_TOOLS = ("Task", "Agent")
_CONTEXT = re.compile(r"<(ide_opened_file|ide_selection|system-reminder)>.*?</\1>", re.DOTALL)
_NOTICES = (
    "<local-command-",
    "<bash-input>",
    "<bash-stdout>",
    "<bash-stderr>",
    "<task-notification>",
    "<teammate-message",
    "Stop hook feedback:",
    "<session-start-hook>",
    "<tick>",
    "<goal>",
)
# Any counts of tokens in these repeat other rows.
_SUMMARIES = ("progress", "attachment", "api-request-blob")
_AGENT_ID = re.compile(r"^agentId: ([\w-]+)", re.MULTILINE)


def _blocks(row: Row) -> list[Any]:
    content = mapping(row.get("message")).get("content")
    if type(content) is str:
        return [{"type": "text", "text": content}]
    return content if type(content) is list else []


def _block_part(place: int, key: str, row: Row) -> Any:
    return _blocks(row)[place].get(key)


def _user_text(row: Row) -> str:
    text = text_of(mapping(row.get("attachment")).get("prompt") or _blocks(row))
    return (_CONTEXT.sub("", text) if "<" in text else text).strip()


def _user_kind(row: Row, text: str, delegated: bool) -> Kind:
    if row.get("isCompactSummary") or row.get("isMeta"):
        return "notice"
    if text.startswith("[Request interrupted by user"):
        return "interrupt"
    if delegated:
        return "delegation"
    is_local = row.get("rowSource") == "local" and text.startswith("/")
    if is_local or text.startswith(("<command-name>", "<command-message>")):
        return "command"
    injected = (
        row.get("promptSource") == "system" or mapping(row.get("origin")).get("kind", "human") != "human"
    )
    attached = any(mapping(block).get("type") in ("image", "document") for block in _blocks(row))
    return "notice" if injected or text.startswith(_NOTICES) or not (text or attached) else "prompt"


def _assistant_kind(row: Row, model: str) -> Kind:
    if row.get("isApiErrorMessage"):
        return "error"
    return "synthetic" if model == "<synthetic>" else "reply"


def _is_queued_prompt(row: Row) -> bool:
    """A prompt that was typed while the agent was still working."""
    queued = mapping(row.get("attachment"))
    return queued.get("type") == "queued_command" and queued.get("commandMode", "prompt") == "prompt"


def _has_usage_of_its_own(row: Row) -> bool:
    """A summary gives totals, or holds a whole message again. A bare usage in the API's form is neither."""
    return "input_tokens" in mapping(mapping(row.get("attachment") or row.get("data")).get("usage"))


class ClaudeParser:
    def __init__(self, path: Path, *, of_subagent: bool) -> None:
        self._rows = LogRows(path)
        self._last_counts: object = None
        self._last_usage: CallUsage | None = None
        self._of_subagent = of_subagent
        self._log = Log()
        self._thread_of: dict[str, Thread] = {}
        self._replies: dict[str, LoggedMessage] = {}
        self._seen: set[str] = set()
        # A slash command is a turn only if the model answers it.
        self._unanswered: LoggedMessage | None = None

    def parse(self) -> Log:
        for row in self._rows:
            kind, uuid = row.get("type"), string(row.get("uuid"))
            is_inline = row.get("isSidechain") and not self._of_subagent
            thread = self._inline(row, uuid) if is_inline else self._log.main
            if kind == "assistant":
                self._assistant(row, thread, uuid)
            elif kind == "user" or (kind == "attachment" and _is_queued_prompt(row)):
                if uuid not in self._seen:
                    self._user(row, thread, uuid)
            elif kind == "progress" and (call := thread.calls.get(string(row.get("parentToolUseID")))):
                call.agent_id = call.agent_id or string(mapping(row.get("data")).get("agentId")) or None
            elif row.get("subtype") == "compact_boundary":
                model = next((call.model for call in reversed(thread.billed.values())), "")
                unlogged = Billed.unknown("a compaction", model, string(row.get("timestamp")))
                thread.billed[uuid or self._rows.position] = unlogged
            elif kind == "cost-state":
                by_model = map(mapping, mapping(row.get("modelUsage")).values())
                self._log.stated_output = sum(count(used.get("outputTokens")) for used in by_model)
            elif kind not in _SUMMARIES or _has_usage_of_its_own(row):
                self._rows.note_if_it_has_usage(row)
        self._log.note_unread(self._rows)
        return self._log

    def _inline(self, row: Row, uuid: str) -> Thread:
        thread = self._thread_of.get(string(row.get("parentUuid")))
        if thread is None or row.get("agentId"):
            name = string(row.get("agentId")) or uuid or f"line-{self._rows.number}"
            thread = self._log.inline.setdefault(name, Thread())
        if uuid:
            self._thread_of[uuid] = thread
        thread.line_numbers.append(self._rows.number)
        return thread

    def _assistant(self, row: Row, thread: Thread, uuid: str) -> None:
        body, time = mapping(row.get("message")), string(row.get("timestamp"))
        model = string(body.get("model"))
        name = string(body.get("id")) or uuid or self._rows.position
        thread.note_time(time)
        if (message := self._replies.get(name)) is None:
            kind = _assistant_kind(row, model)
            message = self._replies[name] = LoggedMessage(
                "assistant", kind, name, model if kind == "reply" and model else None, _time=time
            )
            thread.messages.append(message)
        elif uuid in self._seen:
            return
        if uuid:
            self._seen.add(uuid)
        for place, block in enumerate(_blocks(row)):
            sort = mapping(block).get("type")
            if sort == "text" and (text := string(block.get("text"))).strip():
                message._texts.append(self._rows.keep(text, partial(_block_part, place, "text")))
            elif sort == "tool_use":
                call_id = string(block.get("id")) or f"{name}:{self._rows.number}:{place}"
                if call_id in thread.calls:
                    continue
                held = self._rows.keep(block.get("input"), partial(_block_part, place, "input"))
                thread.calls[call_id] = LoggedToolCall.of(
                    call_id, string(block.get("name")), block.get("input"), held, time
                )
                message.tool_calls.append(thread.calls[call_id])
        if message.kind == "reply":
            self._bill(thread, name, model, body, message._time)
            if self._unanswered and thread is self._log.main:
                self._unanswered.is_turn, self._unanswered = True, None

    def _bill(self, thread: Thread, name: str, model: str, body: Row, time: str) -> None:
        """The row with most output tokens has the message's true usage."""
        known, counts = thread.billed.get(name), (name, body.get("usage"))
        # A message has a row for each of its blocks, mostly with the same counts.
        if counts != self._last_counts:
            self._last_counts, self._last_usage = counts, read_usage(body)
        call = Billed.of(model, self._last_usage, time)
        final = (call.final and bool(body.get("stop_reason"))) or bool(known and known.final)
        if known is None or call.usage.all_output >= known.usage.all_output:
            thread.billed[name] = call
        thread.billed[name].final = final

    def _user(self, row: Row, thread: Thread, uuid: str) -> None:
        time = string(row.get("timestamp"))
        thread.note_time(time)
        if uuid:
            self._seen.add(uuid)
        results = [
            (place, block)
            for place, block in enumerate(_blocks(row))
            if mapping(block).get("type") == "tool_result"
        ]
        for place, block in results:
            if call := thread.calls.get(string(block.get("tool_use_id"))):
                self._result(call, row, place, block)
        if results:
            return
        text = _user_text(row)
        kind = _user_kind(row, text, self._of_subagent or thread is not self._log.main)
        message = LoggedMessage(
            "user",
            kind,
            uuid,
            is_turn=kind == "prompt",
            _texts=[self._rows.keep(text, _user_text)],
            _time=time,
        )
        thread.messages.append(message)
        if thread is self._log.main and (kind != "notice" or text.startswith(_NOTICES)):
            self._unanswered = message if kind == "command" else None

    def _result(self, call: LoggedToolCall, row: Row, place: int, block: Row) -> None:
        text = text_of(block.get("content"))
        call.is_error |= block.get("is_error") is True
        call._result = self._rows.keep(text, lambda row: text_of(_blocks(row)[place].get("content")))
        if call.name in SPAWNING_TOOLS:
            in_text = _AGENT_ID.findall(text)[-1:]
            call.agent_id = (
                string(mapping(row.get("toolUseResult")).get("agentId"))
                or next(iter(in_text), None)
                or call.agent_id
            )
        elif call.name == "Workflow":
            call.target = string(mapping(row.get("toolUseResult")).get("runId"))
