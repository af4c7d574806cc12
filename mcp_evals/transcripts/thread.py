"""One conversation: its messages and tool calls, in the same shape whichever agent wrote the log."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

from mcp_evals.calls.usage import CallUsage, Tokens
from mcp_evals.support.json_text import encode
from mcp_evals.support.text import listing
from mcp_evals.transcripts.rows import LogRows, mapping, moment, string

Kind = Literal["prompt", "command", "delegation", "interrupt", "notice", "reply", "synthetic", "error"]


_TARGET_KEYS = ("command", "cmd", "file_path", "notebook_path", "path")
_TARGET_CHARACTERS = 2000
_WRITING_TOOLS = ("Edit", "MultiEdit", "Write", "NotebookEdit")
# Inside a script's string, a patch's line ends are escaped.
_PATCHED_FILE = re.compile(
    r"\*\*\* (?:(?:Add|Update|Delete) File|Move to): (.+?)\s*(?:\\n[-+@*]|$)", re.MULTILINE
)
# How the result of a failed call begins if it was denied, or if the shell did not find its program.
_NOT_RUN = re.compile(
    r"(?:Error: )?(?:Permission (?:to use|for this|denied by)|Claude requested permissions|User rejected"
    r"|The user doesn't want|<tool_use_error>|\[Request interrupted|(?:Hook )?PreToolUse|Blocked"
    r"|Script failed|.{0,200}(?:requires? (?:\w+ )?approval|was blocked|by (?:\w+ )?(?:user|policy|hook)\b)"
    r"|unsupported (?:custom tool )?call|failed to parse function|exec_command failed|approval policy"
    r"|Exit code:? 12[67]\b|\S*sh: .*command not found)"
)


def _value(held: Any) -> Any:
    """A long value is held as a function that reads it from the log again."""
    return held() if callable(held) else held


def _target_of(given: Any) -> str:
    arguments = mapping(given)
    target = next((arguments[key] for key in _TARGET_KEYS if arguments.get(key)), given)
    return " ".join(map(str, target)) if type(target) is list else string(target)


def _edited_files(name: str, target: str) -> tuple[str, ...]:
    if name in _WRITING_TOOLS:
        return (target,)
    return tuple(_PATCHED_FILE.findall(target)) if "*** Begin Patch" in target else ()


@dataclass(slots=True, eq=False, repr=False)
class LoggedToolCall:
    """One call of a tool by a coding agent, with its `name`, `input`, `result` and `is_error`."""

    id: str
    name: str
    # The command that it ran or the file that it touched, if either.
    target: str
    # Equal for calls with the same name and input.
    fingerprint: int
    is_error: bool = False
    # The id of the subagent that it started.
    agent_id: str | None = None
    # The files that an editing tool or a patch set out to change.
    edited_files: tuple[str, ...] = ()
    _input: Any = None
    _result: Any = None
    _time: str = ""

    @classmethod
    def of(cls, call_id: str, name: str, given: Any, held: Any, time: str) -> "LoggedToolCall":
        """`given` is the call's input, and `held` is what `LogRows.keep` made of it."""
        target = _target_of(given)
        edited = _edited_files(name, target)
        if len(target) >= _TARGET_CHARACTERS:
            target = f"{target[: _TARGET_CHARACTERS // 2]} … {target[-_TARGET_CHARACTERS // 2 :]}"
        fingerprint = hash((name, encode(given, sort_keys=True)))
        return cls(call_id, name, target, fingerprint, edited_files=edited, _input=held, _time=time)

    @property
    def input(self) -> Any:
        """The arguments that the model gave."""
        return _value(self._input)

    @property
    def result(self) -> str | None:
        """None if the log holds no result for it."""
        found: str | None = _value(self._result)
        return found

    @property
    def answered(self) -> bool:
        """Whether the log holds a result for it."""
        return self._result is not None

    @property
    def ran(self) -> bool:
        """False if it has no result, was denied, or names a program that could not start."""
        return self.answered and not (self.is_error and _NOT_RUN.match(self.result or ""))

    @property
    def timestamp(self) -> datetime | None:
        return moment(self._time)

    def stored_form(self) -> dict[str, Any]:
        return {"name": self.name, "input": self.input}

    def __repr__(self) -> str:
        return f"<ToolCall {self.name} {self.id}>"


# The name that pickles of earlier releases hold.
ToolCall = LoggedToolCall


@dataclass(slots=True, eq=False, repr=False)
class LoggedMessage:
    """One message of a transcript.

    The user's `kind` is a typed `prompt`, a slash `command`, the `delegation` that starts a subagent, an
    `interrupt`, or a `notice` that the agent injected. The assistant's is a `reply`, or a `synthetic` or
    `error` message that no model wrote.
    """

    role: Literal["user", "assistant"]
    kind: Kind
    id: str
    model: str | None = None
    tool_calls: list[LoggedToolCall] = field(default_factory=list)
    is_turn: bool = False
    _texts: list[Any] = field(default_factory=list)
    _time: str = ""

    @property
    def has_text(self) -> bool:
        """Known without reading a long text from the log again."""
        return bool(self._texts)

    @property
    def text(self) -> str:
        """Its words, without thinking, tool calls or context that an editor added."""
        return "\n".join(map(_value, self._texts))

    @property
    def timestamp(self) -> datetime | None:
        return moment(self._time)

    def stored_form(self) -> dict[str, Any]:
        return {"role": self.role, "text": self.text}

    def __repr__(self) -> str:
        return f"<LoggedMessage {self.role} {self.kind}>"


@dataclass(slots=True)
class Billed:
    """One response of a model."""

    model: str
    usage: CallUsage
    # False if the log may never have got its final count of output tokens.
    final: bool = True
    time: str = ""

    @classmethod
    def of(cls, model: str, usage: CallUsage | None, time: str) -> "Billed":
        return cls(model, usage, time=time) if usage else cls.unknown("a reply without counts", model, time)

    @classmethod
    def unknown(cls, what: str, model: str, time: str) -> "Billed":
        """A call whose tokens the log does not give. It makes a total a lower bound."""
        return cls(model, CallUsage(Tokens(), unread=(what,)), final=False, time=time)


@dataclass
class Thread:
    """The conversation of one agent. Calls and billed responses are keyed by their ids."""

    messages: list[LoggedMessage] = field(default_factory=list)
    calls: dict[str, LoggedToolCall] = field(default_factory=dict)
    billed: dict[str, Billed] = field(default_factory=dict)
    # Calls of Codex's guardian, by response id. They count only if the guardian's own log is gone.
    relayed: dict[str, Billed] = field(default_factory=dict)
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
        asked = (message for message in self.messages if message.kind in ("prompt", "delegation", "command"))
        return next((message.text for message in asked), "")


@dataclass
class Log:
    """One parsed file. `inline` holds the subagents whose rows stand among the session's."""

    main: Thread = field(default_factory=Thread)
    inline: dict[str, Thread] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # The agent's own count of the session's output tokens, which covers calls that have no row.
    stated_output: int = 0

    def note_unread(self, rows: LogRows) -> None:
        """Lines that may stand for calls which are not counted."""
        model = next((call.model for call in self.main.billed.values()), "")
        problems = {"could not be read": rows.damaged, "holds usage of an unknown kind": rows.unknown_usage}
        for problem, lines in problems.items():
            if lines:
                place = f"{rows.path.name}: line {listing(lines, 10)}"
                self.warnings.append(f"{place} {problem}, so counts may be too low.")
                self.main.billed[place] = Billed.unknown(
                    "unread lines in the log", model, self.main.last_time
                )
