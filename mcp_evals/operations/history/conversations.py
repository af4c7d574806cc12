"""Reads the conversation that a stored case points to."""

from contextlib import suppress
from pathlib import Path

from mcp_evals.core.errors import NotFoundError
from mcp_evals.core.redaction import redact, redact_all
from mcp_evals.core.settings import Settings
from mcp_evals.core.storable import to_stored
from mcp_evals.core.text import shorten
from mcp_evals.core.usage import format_cost
from mcp_evals.json_models.conversation import Conversation, ToolUse, Turn
from mcp_evals.operations.history.results import as_case_result
from mcp_evals.operations.workspace import check_page, open_history
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History
from mcp_evals.transcripts.finding import session_at
from mcp_evals.transcripts.thread import LoggedMessage
from mcp_evals.transcripts.transcript import Transcript

PAGE = 200
_CHARACTERS = 6000
_DEEPEST = 3


def conversation(settings: Settings, run: str, case: str, agent: str = "", offset: int = 0) -> Conversation:
    """`agent` picks a subagent of the case's session."""
    check_page(None, offset)
    with open_history(settings) as history:
        record = runs.resolve(history, run)
        row = cases.resolve(history, record.id, case)
        pointer = row.input
        if not record.state.transcripts or not isinstance(pointer, dict) or "session" not in pointer:
            raise NotFoundError(f"Case {row.id} is not a transcript.")
        if not Path(pointer["session"]).is_file():
            raise NotFoundError(
                f"The log {pointer['session']} is gone. History keeps only its scores and facts."
            )
        session = session_at(Path(pointer["session"]))
        wanted = agent or pointer["agent_id"]
        shown = next((one for one in (session, *session.descendants()) if one.agent_id == wanted), None)
        if shown is None:
            raise NotFoundError(f"The session has no subagent {wanted} any more.")
        return _described(
            history, record.id, shown, row.id if wanted == pointer["agent_id"] else "", offset, 0
        )


def _described(
    history: History, run_id: str, transcript: Transcript, case: str, offset: int, depth: int
) -> Conversation:
    result, total = None, transcript.total
    with suppress(NotFoundError):
        result = as_case_result(cases.resolve(history, run_id, case or f"agent-{transcript.agent_id}"))
    messages = [message for message in transcript.messages if message.has_text or message.tool_calls]
    facts = {name: getattr(total, name) for name in ("turns", "tool_calls", "tool_errors", "subagents")}
    facts |= {
        "output_tokens": total.tokens.output,
        "cost": (
            f"{'at least ' * (total.cost_is_lower_bound and total.cost is not None)}{format_cost(total.cost)}"
        ),
        "models": ", ".join(total.models),
    }
    title = (
        ": ".join(filter(None, (transcript.subagent_type, transcript.description)))
        or transcript.agent_id
        or transcript.stored_form()["title"]
    )
    return Conversation(
        agent_id=transcript.agent_id,
        title=redact(title),
        facts=facts,
        result=result,
        total=len(messages),
        offset=offset,
        messages=[
            _turn(message)
            for message in messages[offset : offset + (PAGE >> 2 * depth if depth < _DEEPEST else 0)]
        ],
        subagents=[_described(history, run_id, one, "", 0, depth + 1) for one in transcript.subagents]
        if depth < _DEEPEST
        else [],
    )


def _turn(message: LoggedMessage) -> Turn:
    calls = [
        {
            "name": call.name,
            "target": shorten(call.target, 140),
            "input": to_stored(call.input, _CHARACTERS),
            "result": to_stored(call.result, _CHARACTERS),
            "is_error": call.is_error,
            "agent_id": call.agent_id,
        }
        for call in message.tool_calls
    ]
    return Turn(
        role=message.role,
        kind=message.kind,
        text=redact(shorten(message.text, 4 * _CHARACTERS)),
        tool_calls=[ToolUse(**redact_all(call)) for call in calls],
    )
