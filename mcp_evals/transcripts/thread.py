"""One conversation: its messages and tool calls, in the same shape whichever agent wrote the log."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

import orjson

from mcp_evals.llm.prices import Tokens
from mcp_evals.transcripts.rows import mapping, moment, string

Kind = Literal["prompt", "command", "delegation", "interrupt", "notice", "reply", "synthetic", "error"]


def _value(held: Any) -> Any:
    return held() if callable(held) else held


@dataclass(slots=True, eq=False, repr=False)
class ToolCall:
    id: str
    name: str
    # The command that it ran or the file that it touched, if either.
    target: str
    # Equal for calls with the same name and input.
    fingerprint: int
    is_error: bool = False
    # The id of the subagent that it started.
    agent_id: str | None = None
    _input: Any = None
    _result: Any = None
    _time: str = ""

    @classmethod
    def of(cls, call_id: str, name: str, given: Any, held: Any, time: str) -> "ToolCall":
        arguments = mapping(given)
        target = next(
            (
                arguments[key]
                for key in ("command", "cmd", "file_path", "notebook_path", "path")
                if arguments.get(key)
            ),
            given,
        )
        target = " ".join(map(str, target)) if type(target) is list else string(target)
        try:
            whole: bytes | str = orjson.dumps(given, option=orjson.OPT_SORT_KEYS)
        except TypeError:
            whole = repr(given)
        return cls(
            call_id,
            name,
            target if len(target) < 2000 else f"{target[:1000]} … {target[-1000:]}",
            hash((name, whole)),
            _input=held,
            _time=time,
        )

    @property
    def input(self) -> Any:
        return _value(self._input)

    @property
    def result(self) -> str | None:
        """None if the log holds no result for it."""
        found: str | None = _value(self._result)
        return found

    @property
    def answered(self) -> bool:
        return self._result is not None

    @property
    def timestamp(self) -> datetime | None:
        return moment(self._time)

    def stored_form(self) -> dict[str, Any]:
        return {"name": self.name, "input": self.input}

    def __repr__(self) -> str:
        return f"<ToolCall {self.name} {self.id}>"


@dataclass(slots=True, eq=False, repr=False)
class LoggedMessage:
    """From the user's side: a typed `prompt`, a slash `command`, the `delegation` that starts a subagent, an
    `interrupt`, or a `notice` that the agent injected. From the assistant's: a `reply`, or a `synthetic` or
    `error` message that no model wrote."""

    role: Literal["user", "assistant"]
    kind: Kind
    id: str
    model: str | None = None
    tool_calls: list[ToolCall] = field(default_factory=list)
    is_turn: bool = False
    _texts: list[Any] = field(default_factory=list)
    _time: str = ""

    @property
    def has_text(self) -> bool:
        """Known without reading a long text from the log again."""
        return bool(self._texts)

    @property
    def text(self) -> str:
        return "\n".join(map(_value, self._texts))

    @property
    def timestamp(self) -> datetime | None:
        return moment(self._time)

    def stored_form(self) -> dict[str, Any]:
        return {"role": self.role, "text": self.text}

    def __repr__(self) -> str:
        return f"<LoggedMessage {self.role} {self.kind}>"


Message = LoggedMessage


@dataclass(slots=True)
class Billed:
    """One response of a model."""

    model: str
    tokens: Tokens
    # False if the log may never have got its final count of output tokens.
    final: bool = True
    fast: bool = False
    searches: int = 0


@dataclass
class Thread:
    messages: list[LoggedMessage] = field(default_factory=list)
    calls: dict[str, ToolCall] = field(default_factory=dict)
    billed: dict[str, Billed] = field(default_factory=dict)
    first_time: str = ""
    last_time: str = ""
    # Of a subagent that shares its parent's file.
    line_numbers: list[int] = field(default_factory=list)

    def note_time(self, stamp: str) -> None:
        if stamp:
            self.first_time = min(self.first_time or stamp, stamp)
            self.last_time = max(self.last_time, stamp)

    @property
    def first_prompt(self) -> str:
        return next(
            (
                message.text
                for message in self.messages
                if message.kind in ("prompt", "delegation", "command")
            ),
            "",
        )


@dataclass
class Log:
    main: Thread = field(default_factory=Thread)
    inline: dict[str, Thread] = field(default_factory=dict)
    damaged_lines: list[int] = field(default_factory=list)
