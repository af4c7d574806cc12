"""Reads coding agents' conversations: the one that a stored case points to, or any of this project's."""

from collections.abc import Callable
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

from mcp_evals.core.usage import format_cost
from mcp_evals.datasets.from_logs import Logs
from mcp_evals.engine.handshake import BUILT_IN
from mcp_evals.json_models.conversation import ConversationPage, ToolUse, Turn
from mcp_evals.json_models.results import CaseResult
from mcp_evals.json_models.review import LoggedSession, SessionList
from mcp_evals.operations.comparing.naming import find_run
from mcp_evals.operations.history.results import as_case_result
from mcp_evals.operations.workspace import check_choice, check_page, open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import NotFoundError
from mcp_evals.support.redaction import redact, redact_all
from mcp_evals.support.storable import to_stored
from mcp_evals.support.text import one_line, shorten
from mcp_evals.transcripts.finding import session_at
from mcp_evals.transcripts.thread import LoggedMessage
from mcp_evals.transcripts.transcript import Transcript

# How many messages are shown of a conversation, of its subagents', and of theirs. Below that, none.
_MESSAGES_BY_DEPTH = (200, 50, 12)
PAGE = _MESSAGES_BY_DEPTH[0]
_CHARACTERS = 6000
STATUSES = ("failed", "errored", "passed", "unscored")
# The orders of a list of sessions, each as what it puts first by having least of it.
ORDERS: dict[str, Callable[[Transcript], float]] = {
    "newest": lambda session: -session.started_at.timestamp(),
    "oldest": lambda session: session.started_at.timestamp(),
    "longest": lambda session: -session.total.tool_calls,
    "costliest": lambda session: -(session.total.cost or 0),
}

ResultOf = Callable[[Transcript], CaseResult | None]


def conversation(
    settings: Settings, run: str, case: str, agent: str = "", offset: int = 0
) -> ConversationPage:
    """The transcript behind a run's case. `agent` picks a subagent of its session."""
    check_page(None, offset)
    with open_history(settings) as history:
        record = find_run(settings, history, run)
        row = cases.resolve(history, record.id, case)
        pointer = row.input
        if not record.state.transcripts or not isinstance(pointer, dict) or "session" not in pointer:
            raise NotFoundError(f"Case {row.id} is not a transcript.")
        if not Path(pointer["session"]).is_file():
            raise NotFoundError(
                f"The log {pointer['session']} is gone. History keeps only its scores and facts."
            )

        def result_of(one: Transcript) -> CaseResult | None:
            is_the_case = one.agent_id == pointer["agent_id"]
            return _result(history, record.id, row.id if is_the_case else f"agent-{one.agent_id}")

        shown = _member(session_at(Path(pointer["session"])), agent or pointer["agent_id"])
        return _described(shown, result_of, offset)


def project_sessions(
    settings: Settings,
    *,
    search: str = "",
    status: str = "",
    sort: str = "",
    limit: int = 50,
    offset: int = 0,
) -> SessionList:
    """The sessions of Claude Code and Codex in this project, whether or not they have been scored."""
    check_page(limit, offset)
    check_choice("status", status, STATUSES)
    check_choice("sort", sort, ORDERS)
    sessions, places, listed = _sessions(settings), {}, []
    with open_history(settings) as history:
        ready = _ready_runs(history)
        for name, session in reversed(sessions.items()):
            result = _result_for_log(history, ready, name, session) if status else None
            if status in ("", result.status if result else "unscored") and _mentions(session, search):
                places[name] = ORDERS[sort or "newest"](session)
            session.release()
        found = sorted(places, key=places.__getitem__)
        for name in found[offset : offset + limit]:
            session = sessions[name]
            result = _result_for_log(history, ready, name, session)
            listed.append(
                LoggedSession(
                    id=name,
                    title=_title(session),
                    agent=session.agent,
                    started_at=session.started_at.isoformat(),
                    facts=_facts(session),
                    status=result.status if result else None,
                    cause=result.cause if result else None,
                    warnings=_warnings(session),
                )
            )
            session.release()
    return SessionList(sessions=listed, total=len(found), run=ready[0].id if ready else None)


def project_session(settings: Settings, name: str, agent: str = "", offset: int = 0) -> ConversationPage:
    """One of those sessions by its id, with its newest scores from the ready checks."""
    check_page(None, offset)
    session = _sessions(settings).get(name)
    if session is None:
        raise NotFoundError(f"This project has no session {name!r}. The list of logs links to each.")
    with open_history(settings) as history:
        ready = _ready_runs(history)

        def result_of(one: Transcript) -> CaseResult | None:
            return _result_for_log(history, ready, name if one is session else f"agent-{one.agent_id}", one)

        return _described(_member(session, agent or None), result_of, offset)


def _sessions(settings: Settings) -> dict[str, Transcript]:
    """Oldest first, by the id that each has as a case."""
    logs = Logs(path=None, scope="session", subagent_type=None, project=settings.root, since=None, until=None)
    return {str(case.id): case.input for case in logs.cases()}


def _mentions(session: Transcript, search: str) -> bool:
    """In its id, in what was said, or in what a tool was used on."""
    if search.lower() in session.session_id:
        return True
    texts = chain((one.text for one in session.messages), (call.target for call in session.tool_calls))
    return any(search.lower() in text.lower() for text in texts)


def _ready_runs(history: History) -> list[RunRecord]:
    found, _ = runs.search(history, name="transcripts", status="completed")
    return [record for record in found if record.file == BUILT_IN]


def _result(history: History, run_id: str, case_id: str) -> CaseResult | None:
    try:
        return as_case_result(cases.resolve(history, run_id, case_id))
    except NotFoundError:
        return None


def _result_for_log(
    history: History, ready: list[RunRecord], case_id: str, log: Transcript
) -> CaseResult | None:
    """From the newest run that had it. A run from before the log was last written scored only a part."""
    written = log.path.stat().st_mtime
    since = (run for run in ready if datetime.fromisoformat(run.started_at).timestamp() >= written)
    found = filter(None, (_result(history, run.id, case_id) for run in since))
    return next((result for result in found if result.input["transcript"] == str(log.path)), None)


def _warnings(transcript: Transcript) -> list[str]:
    return list(
        dict.fromkeys(text for one in (transcript, *transcript.descendants()) for text in one.warnings)
    )


def _member(session: Transcript, agent_id: str | None) -> Transcript:
    for one in (session, *session.descendants()):
        if one.agent_id == agent_id:
            return one
    raise NotFoundError(f"The session has no subagent {agent_id} any more.")


def _title(transcript: Transcript) -> str:
    described = ": ".join(filter(None, (transcript.subagent_type, transcript.description)))
    prompts = (message.text for message in transcript.messages if message.kind == "prompt")
    title = described or transcript.agent_id or next(prompts, "") or transcript.stored_form()["title"]
    return one_line(redact(title), 120)


def _facts(transcript: Transcript) -> dict[str, Any]:
    total = transcript.total
    at_least = "at least " if total.cost_is_lower_bound and total.cost is not None else ""
    return {
        **{name: getattr(total, name) for name in ("turns", "tool_calls", "tool_errors", "subagents")},
        "output_tokens": total.tokens.output,
        "cost": at_least + format_cost(total.cost),
        "models": ", ".join(total.models),
    }


def _described(transcript: Transcript, result_of: ResultOf, offset: int, depth: int = 0) -> ConversationPage:
    messages = [message for message in transcript.messages if message.has_text or message.tool_calls]
    described = ConversationPage(
        agent_id=transcript.agent_id,
        title=_title(transcript),
        facts=_facts(transcript),
        warnings=_warnings(transcript),
        result=result_of(transcript),
        total=len(messages),
        offset=offset,
        messages=[],
        subagents=[],
    )
    if depth < len(_MESSAGES_BY_DEPTH):
        described.messages = [_turn(one) for one in messages[offset : offset + _MESSAGES_BY_DEPTH[depth]]]
        described.subagents = [_described(one, result_of, 0, depth + 1) for one in transcript.subagents]
    return described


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
