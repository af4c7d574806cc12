"""Works out which subagent was started by which call, across all the layouts that agents have used."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mcp_evals.transcripts.claude import SPAWNING_TOOLS
from mcp_evals.transcripts.heads import Head
from mcp_evals.transcripts.rows import mapping, string
from mcp_evals.transcripts.thread import LoggedToolCall, Thread

# Claude Code gives these prefixes to the ids of agents that it starts for its own upkeep.
_HOUSEKEEPING = ("acompact", "aside_question", "aprompt_suggestion")


@dataclass(eq=False)
class Member:
    """A session or one of its subagents. `link_family` fills in the fields after `shares_log`."""

    head: Head
    thread: Thread
    agent_id: str | None
    # Whether its rows stand in the session's own file.
    shares_log: bool
    parent: "Member | None" = None
    subagent_type: str | None = None
    description: str | None = None
    call_id: str | None = None
    subagents: list["Member"] = field(default_factory=list)
    # Logs that cost tokens but that no call started, such as warm-ups, compactions and Codex's guardian.
    helpers: list["Member"] = field(default_factory=list)
    # Each subagent's id, with that of the call that started it. It also has those whose logs are gone.
    launched: dict[str | None, str | None] = field(default_factory=dict)


class _Spawn(NamedTuple):
    caller: Member
    call: LoggedToolCall


def link_family(session: Member, children: Sequence[Member]) -> None:
    """Give each child its parent, type and description, and each member its subagents."""
    members = [session, *children]
    by_id = {child.agent_id: child for child in children}
    spawns = [
        _Spawn(member, call)
        for member in members
        for call in member.thread.calls.values()
        if call.name in (*SPAWNING_TOOLS, "Workflow", "spawn_agent")
    ]
    for child in children:
        meta = {} if child.shares_log else child.head.meta()
        spawn = _spawn_of(child, meta, spawns)
        _describe(child, meta, spawn.call if spawn else None)
        named_parent = by_id.get(string(meta.get("parentAgentId")) or child.head.parent_id, session)
        parent = spawn.caller if spawn else named_parent
        child.parent = session if child.shares_log or _descends_from(parent, child) else parent
        if spawn is None and _is_housekeeping(child):
            child.parent.helpers.append(child)
        else:
            child.parent.subagents.append(child)
    for member in members:
        member.subagents.sort(key=lambda child: child.thread.first_time)
        calls = (spawn.call for spawn in reversed(spawns) if spawn.caller is member and spawn.call.agent_id)
        member.launched = {child.agent_id: child.call_id for child in member.subagents}
        member.launched |= {call.agent_id: call.id for call in calls}


def _describe(child: Member, meta: dict[str, Any], call: LoggedToolCall | None) -> None:
    given = mapping(call.input) if call else {}
    kind = meta.get("agentType") or given.get("subagent_type") or given.get("agent_type")
    child.subagent_type = string(kind) or None
    child.description = string(meta.get("description") or given.get("description")) or None
    if call:
        child.call_id = call.id
        # One workflow starts many agents, so its call names none.
        if call.name != "Workflow":
            call.agent_id = child.agent_id


def _is_housekeeping(child: Member) -> bool:
    is_named_so = (child.agent_id or "").startswith(_HOUSEKEEPING) or child.head.role == "guardian"
    return is_named_so or child.thread.first_prompt == "Warmup"


def _spawn_of(child: Member, meta: dict[str, Any], spawns: list[_Spawn]) -> _Spawn | None:
    """The call that started the child, by the surest evidence that the logs hold."""
    others = [spawn for spawn in spawns if spawn.caller is not child]
    for spawn in others:
        if spawn.call.id == meta.get("toolUseId"):
            return spawn
    for spawn in others:
        if spawn.call.agent_id == child.agent_id:
            return spawn
    for spawn in others:
        if spawn.call.name == "Workflow" and spawn.call.target == child.head.path.parent.name:
            return spawn
    prompt = child.thread.first_prompt
    # A rejected call that was then repeated has the same prompt, so calls that succeeded come first.
    for spawn in sorted(others, key=lambda spawn: spawn.call.is_error):
        if prompt and not spawn.call.agent_id and _prompt_of(spawn.call) == prompt:
            return spawn
    return None


def _prompt_of(call: LoggedToolCall) -> str:
    return string(mapping(call.input).get("prompt")).strip()


def _descends_from(member: Member | None, ancestor: Member) -> bool:
    while member is not None and member is not ancestor:
        member = member.parent
    return member is not None
