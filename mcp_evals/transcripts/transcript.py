"""A session or a subagent. It is a pointer to its log until something about its content is asked for."""

import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from functools import cached_property, lru_cache
from pathlib import Path, PureWindowsPath
from typing import Any, Literal

from mcp_evals.core.context import current_run
from mcp_evals.core.logged_input import LoggedInput
from mcp_evals.transcripts.claude import ClaudeParser
from mcp_evals.transcripts.codex import parse_rollouts
from mcp_evals.transcripts.family import Member, link_family
from mcp_evals.transcripts.heads import Head
from mcp_evals.transcripts.rendering import render
from mcp_evals.transcripts.rows import LogRows, Row, lines_of
from mcp_evals.transcripts.stats import Stats, calls_of, stats_of
from mcp_evals.transcripts.thread import Billed, Log, LoggedMessage, LoggedToolCall, Thread

_IDS = re.compile(rb'"(?:id|uuid)": ?"([^"]+)"')


@lru_cache(maxsize=256)
def _ids_in(path: Path, size: int) -> frozenset[str]:
    """`size` is part of the cache's key, since a log grows."""
    return frozenset(name.decode(errors="replace") for line in lines_of(path) for name in _IDS.findall(line))


@dataclass
class _Family:
    """The agents that one transcript started. `family.Member` describes the fields."""

    subagents: list["Transcript"]
    helpers: list["Transcript"]
    launched: dict[str | None, str | None]


@dataclass(eq=False, repr=False)
class Transcript(LoggedInput):
    """A session of Claude Code or Codex, or one of its subagents.

    It offers `messages`, `tool_calls`, `final_text`, `subagents`, and counts as `stats` and `total`.
    """

    head: Head
    # The logs of all subagents of the session.
    relatives: list[Head] = field(default_factory=list)
    # The earlier logs of Claude Code that this session may repeat, having been resumed or forked.
    copied_from: list[Path] = field(default_factory=list)
    agent_id: str | None = None
    subagent_type: str | None = None
    description: str | None = None
    parent: "Transcript | None" = None
    # The call of the parent that started this subagent.
    call_id: str | None = None
    # The session's subagents that are cases of their own in the dataset.
    counted_apart: frozenset[str | None] = frozenset()
    # Set for a subagent, by its session.
    _family: _Family | None = None

    @property
    def path(self) -> Path:
        """The log that holds it."""
        return self.head.path

    @property
    def agent(self) -> Literal["claude", "codex"]:
        """Which program wrote the log."""
        return self.head.agent

    @property
    def session_id(self) -> str:
        """The id of the session, which its subagents share."""
        return self.parent.session_id if self.parent else self.head.parent_id or self.head.id

    @property
    def scope(self) -> Literal["session", "subagent"]:
        """Whether it is a whole session or one subagent."""
        return "subagent" if self.agent_id else "session"

    @property
    def project(self) -> str:
        """The name of the folder that the agent worked in."""
        if self.parent:
            return self.parent.project
        return PureWindowsPath(self.head.cwd).name or self.path.parent.name

    @property
    def started_at(self) -> datetime:
        """The time of the log's first row."""
        return self.head.started_at

    @property
    def entries(self) -> list[Row]:
        """Every raw row. They are read anew each time."""
        rows, own = LogRows(self.path), set(self._thread.line_numbers) if self._shares_log else None
        later = [row for head in self.head.continuations for row in LogRows(head.path)]
        return [row for row in rows if own is None or rows.number in own] + later

    @property
    def messages(self) -> list[LoggedMessage]:
        """Its own messages in order, without those of its subagents."""
        return self._thread.messages

    @property
    def tool_calls(self) -> list[LoggedToolCall]:
        """Its own tool calls in order, each with its result."""
        return list(self._thread.calls.values())

    @property
    def final_text(self) -> str:
        """The last thing that the model said in words."""
        return next((m.text for m in reversed(self.messages) if m.kind == "reply" and m.has_text), "")

    @property
    def subagents(self) -> list["Transcript"]:
        """The subagents that it started itself."""
        return self._own_family.subagents

    def descendants(self) -> Iterator["Transcript"]:
        """Its subagents, and theirs."""
        waiting = self.subagents[::-1]
        while waiting:
            yield (subagent := waiting.pop())
            waiting += subagent.subagents[::-1]

    @property
    def warnings(self) -> list[str]:
        """What was wrong with its log."""
        return self._log.warnings

    @cached_property
    def stats(self) -> Stats:
        """Counts of turns, calls, tokens and cost, without its subagents."""
        return stats_of([self._thread], self._thread.billed, len(self._own_family.launched))

    @cached_property
    def total(self) -> Stats:
        """Counts of turns, calls, tokens and cost, with all its subagents."""
        return self._total(())

    @cached_property
    def new(self) -> Stats:
        """`total`, less what other cases of the dataset hold: subagents, and copied history. Sum this one."""
        copied: set[str] = set()
        for path in filter(Path.exists, self._session.copied_from):
            copied |= _ids_in(path, path.stat().st_size)
        if self.parent:
            # A subagent that is given the conversation so far may log it again.
            copied |= self.parent._thread.billed.keys() & self._thread.billed.keys()
            copied |= self.parent._thread.calls.keys() & self._thread.calls.keys()
        if not copied:
            return self._total((), self.counted_apart) if self.counted_apart else self.total
        # A fork may give prompts new ids, so all that precedes the last copied reply is copied too.
        last = max((at for at, message in enumerate(self.messages) if message.id in copied), default=0)
        return self._total(copied | {message.id for message in self.messages[:last]}, self.counted_apart)

    def render(self, budget: int = 20_000) -> str:
        """The conversation in at most `budget` characters.

        The first prompt and the ending are kept longest.
        """
        return render(self.messages, budget)

    def __str__(self) -> str:
        return self.render()

    def __repr__(self) -> str:
        return f"<Transcript {self.agent_id or self.session_id}>"

    def stored_form(self) -> dict[str, Any]:
        """History keeps this pointer, and nothing of the conversation."""
        title = " ".join(
            filter(None, (self.project, f"{self.started_at:%Y-%m-%d %H:%M}", self.subagent_type))
        )
        return {
            "transcript": str(self.path),
            "session": str(self._session.path),
            "agent_id": self.agent_id,
            "title": title,
        }

    def content_version(self) -> list[Any]:
        """Changes whenever one of the logs behind it does."""
        session = self._session
        found: list[Any] = sorted(map(str, self.counted_apart))
        heads = [one for head in (session.head, *session.relatives) for one in (head, *head.continuations)]
        logs = [path for head in heads for path in (head.path, head.meta_file, *head.repeats)]
        for path in dict.fromkeys((*logs, *session.copied_from)):
            with suppress(OSError):
                stat = path.stat()
                found.append([str(path), stat.st_size, stat.st_mtime_ns])
        return found

    def release(self) -> None:
        """Forget what was parsed. It is read again if it is needed."""
        if family := self._family or vars(self).get("_own_family"):
            for other in (*family.subagents, *family.helpers):
                other.release()
        for name in vars(self).keys() - {item.name for item in fields(self)}:
            vars(self).pop(name, None)

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @property
    def _session(self) -> "Transcript":
        return self.parent._session if self.parent else self

    @property
    def _shares_log(self) -> bool:
        return self.parent is not None and self.parent.path == self.path

    @cached_property
    def _log(self) -> Log:
        if self.parent and self._shares_log and "_log" in vars(self.parent):
            return self.parent._log
        if self.agent == "codex":
            log = parse_rollouts(self.head)
        else:
            log = ClaudeParser(self.path, of_subagent=self.head.parent_id is not None).parse()
        vars(self)["_log"] = log
        for warning in self.warnings:
            if run := current_run():
                run.warn(warning)
            else:
                warnings.warn(warning, stacklevel=2)
        return log

    @property
    def _thread(self) -> Thread:
        log = self._log
        return log.inline.get(self.agent_id or "", Thread()) if self._shares_log else log.main

    @cached_property
    def _own_family(self) -> _Family:
        return self._family or self._find_family()

    def _find_family(self) -> _Family:
        """The session's family. Each subagent gets its parent, type, description and family on the way."""
        children = {head.id: Transcript(head, agent_id=head.id, parent=self) for head in self.relatives}
        for name in self._log.inline:
            children.setdefault(name, Transcript(self.head, agent_id=name, parent=self))
        transcripts = {
            Member(one.head, one._thread, one.agent_id, one._shares_log): one
            for one in (self, *children.values())
        }
        session, *members = transcripts
        link_family(session, members)

        def family_of(member: Member) -> _Family:
            subagents = [transcripts[one] for one in member.subagents]
            return _Family(subagents, [transcripts[one] for one in member.helpers], member.launched)

        for member in members:
            child = transcripts[member]
            child.parent = transcripts[member.parent or session]
            child.subagent_type, child.description = member.subagent_type, member.description
            child.call_id, child._family = member.call_id, family_of(member)
        return family_of(session)

    def _responses(self) -> dict[str, Billed]:
        """Every response of a model to it, its subagents and their helpers, by id."""
        return calls_of([one._thread for one in self._members()])

    def _members(self, apart: Collection[str | None] = ()) -> list["Transcript"]:
        members = [self]
        for member in members:
            members += [one for one in member.subagents if one.agent_id not in apart]
            members += member._own_family.helpers
        return members

    def _total(self, without: Collection[str], apart: Collection[str | None] = ()) -> Stats:
        members = self._members(apart)
        threads = [one._thread for one in members]
        launches = (launch for one in members for launch in one._own_family.launched.items())
        launched = [agent for agent, call in launches if call is None or call not in without]
        stats = stats_of(threads, calls_of(threads), len(launched), without)
        lacks_log = set(launched) - {child.agent_id for one in members for child in one.subagents}
        return replace(stats, cost_is_lower_bound=True) if lacks_log or self._has_unlogged_calls else stats

    @cached_property
    def _has_unlogged_calls(self) -> bool:
        """Such as those of Claude Code's web search, or of a hook. A fork's count includes its parent's."""
        stated = 0 if self.parent or self.copied_from else self._log.stated_output
        return bool(stated) and stated > sum(call.usage.all_output for call in self._responses().values())
