"""Chooses the record of an agent's work that a scorer reads: a transcript, or else the task's trace."""

from typing import TYPE_CHECKING, Any, cast

from mcp_evals.core.logged_input import LoggedInput
from mcp_evals.support.errors import ScorerError

if TYPE_CHECKING:
    from mcp_evals.calls.task_trace import TaskTrace
    from mcp_evals.transcripts.transcript import Transcript


def transcript_among(*candidates: Any) -> "Transcript | None":
    """The first that is a transcript: a case's input, or the output of a coding agent."""
    return cast(
        "Transcript | None", next((item for item in candidates if isinstance(item, LoggedInput)), None)
    )


def as_transcript(given: Any, output: Any = None) -> "Transcript":
    """For what makes sense only on a transcript."""
    if (transcript := transcript_among(given, output)) is None:
        raise _needs_transcript(given)
    return transcript


def measured(trace: "TaskTrace | None", given: Any) -> "TaskTrace":
    """The trace. There is none where a scorer is called by itself. Its lists raise if they are incomplete."""
    if trace is None:
        raise _needs_transcript(given)
    return trace


def _needs_transcript(given: Any) -> ScorerError:
    return ScorerError(
        f"It needs a Transcript as the input, not {type(given).__name__}. "
        "Use data=Dataset.from_transcripts()."
    )
