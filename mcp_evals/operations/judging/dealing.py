"""Shows a person what a judge was shown of a case, and nothing of its verdict."""

from datetime import datetime
from pathlib import Path
from typing import Any, cast

from mcp_evals.calls.task_trace import TaskTrace
from mcp_evals.core.case import ABSENT
from mcp_evals.core.templates import extract_variables, look_up, render
from mcp_evals.core.trial_spans import SpanRecord
from mcp_evals.json_models.review import Dealt
from mcp_evals.scorers.model_scorer import case_variables, root_of
from mcp_evals.store.records import CaseRecord, RunRecord
from mcp_evals.support.errors import DataError, ScorerError
from mcp_evals.support.media import with_files_by_name
from mcp_evals.support.text import as_text
from mcp_evals.transcripts.finding import session_at


def as_dealt(run: RunRecord, case: CaseRecord, criterion: str, outputs: list[Any]) -> Dealt:
    """The case with these outputs, and the criterion as it reads for this case."""
    is_log = run.state.transcripts and isinstance(case.input, dict) and "session" in case.input
    return Dealt(
        id=case.id,
        input=case.input,
        expected=case.expected,
        has_expected=case.has_expected,
        metadata=case.metadata,
        outputs=outputs,
        criterion=_filled(criterion, run, case) or None,
        conversation=_conversation(run, case.input) if is_log else None,
        trace=_trace(case) if "trace" in map(root_of, extract_variables(criterion)) else None,
    )


def _filled(criterion: str, run: RunRecord, case: CaseRecord) -> str:
    """What is shown beside the criterion, or was not stored, is only named in it."""
    variables = case_variables(case.input, case.expected if case.has_expected else ABSENT, case.metadata)
    if run.state.transcripts:
        variables["input"] = "[conversation]"
    values = {name: look_up(variables, name) for name in extract_variables(criterion)}
    return render(
        criterion,
        {name: f"[{name}]" if value is ABSENT else value for name, value in values.items()},
        lambda _, value: as_text(with_files_by_name(value)),
    )


def _trace(case: CaseRecord) -> str:
    try:
        return str(TaskTrace(cast(list[SpanRecord], case.trials[0].spans)))
    except ScorerError as problem:
        return str(problem)


def _conversation(run: RunRecord, pointer: dict[str, Any]) -> str:
    """History keeps only where the log is, so it is read again."""
    try:
        session = session_at(Path(pointer["session"]))
        log = next(one for one in (session, *session.descendants()) if one.agent_id == pointer["agent_id"])
        text, warnings = str(log), list(log.warnings)
        if log.path.stat().st_mtime > datetime.fromisoformat(run.started_at).timestamp():
            warnings.append("The log has been written to since this run, which may have scored less of it.")
    except (OSError, DataError, StopIteration):
        return f"The log {pointer['transcript']} is gone or cannot be read. Skip this case."
    return "\n\n".join([*warnings, text])
