"""Works out which subagent was started by which call, across all the layouts that agents have used."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mcp_evals.transcripts.claude import SPAWNING_TOOLS
from mcp_evals.transcripts.rows import mapping, string
from mcp_evals.transcripts.thread import ToolCall

if TYPE_CHECKING:
    from mcp_evals.transcripts.transcript import Transcript

_HOUSEKEEPING = ("acompact", "aside_question", "aprompt_suggestion")


@dataclass
class Family:
    subagents: list["Transcript"] = field(default_factory=list)
    # Logs that cost tokens but that no call started, such as warm-ups and compactions.
    helpers: list["Transcript"] = field(default_factory=list)
    # Also counts a subagent whose log is gone.
    launched: int = 0


def find_family(session: "Transcript") -> Family:
    """The session's own family. Each subagent gets its parent, type, description and family on the way."""
    make = type(session)
    inline = [
        make(session.head, agent_id=name, parent=session, _family=Family()) for name in session._log.inline
    ]
    children = [make(head, agent_id=head.id, parent=session, _family=Family()) for head in session.relatives]
    children += [child for child in inline if child.agent_id not in {other.agent_id for other in children}]
    families = {member: member._family or Family() for member in (session, *children)}
    by_id = {member.agent_id: member for member in children}
    if session.agent == "codex":
        for child in children:
            child.parent = by_id.get(child.head.parent_id, session)
    spawns = [
        (member, call)
        for member in families
        for call in member.tool_calls
        if call.name in (*SPAWNING_TOOLS, "Workflow", "spawn_agent")
    ]
    for child in children:
        meta = {} if child._shares_log else child.head.meta()
        parent, call = _origin(child, meta, spawns) or (
            by_id.get(string(meta.get("parentAgentId"))) or child.parent or session,
            None,
        )
        given = mapping(call.input) if call else {}
        child.subagent_type = (
            string(meta.get("agentType") or given.get("subagent_type") or given.get("agent_type")) or None
        )
        child.description = string(meta.get("description") or given.get("description")) or None
        child.call_id = call.id if call else None
        if call and call.name != "Workflow":
            call.agent_id = child.agent_id
        if not _descends_from(parent, child) and not child._shares_log:
            child.parent = parent
        housekeeping = call is None and (
            (child.agent_id or "").startswith(_HOUSEKEEPING) or child._thread.first_prompt == "Warmup"
        )
        family = families[child.parent or session]
        (family.helpers if housekeeping else family.subagents).append(child)
    for member, family in families.items():
        family.subagents.sort(key=lambda child: child._thread.first_time)
        named = {call.agent_id for owner, call in spawns if owner is member and call.agent_id}
        family.launched = len(named | {child.agent_id for child in family.subagents})
    return families[session]


def _origin(
    child: "Transcript", meta: dict[str, object], spawns: list[tuple["Transcript", ToolCall]]
) -> tuple["Transcript", ToolCall] | None:
    """The surest link first."""
    others = [spawn for spawn in spawns if spawn[0] is not child]
    prompt = child._thread.first_prompt
    links = (
        (spawn for spawn in others if spawn[1].id == meta.get("toolUseId")),
        (spawn for spawn in others if spawn[1].agent_id == child.agent_id),
        (
            spawn
            for spawn in others
            if spawn[1].name == "Workflow" and spawn[1].target == child.path.parent.name
        ),
        # A rejected call that was then repeated has the same prompt, so calls that succeeded come first.
        (
            spawn
            for spawn in sorted(others, key=lambda s: s[1].is_error)
            if prompt
            and not spawn[1].agent_id
            and string(mapping(spawn[1].input).get("prompt")).strip() == prompt
        ),
    )
    return next((spawn for link in links for spawn in link), None)


def _descends_from(member: "Transcript | None", ancestor: "Transcript") -> bool:
    seen = set()
    while member is not None and member is not ancestor and member not in seen:
        seen.add(member)
        member = member.parent
    return member is not None
