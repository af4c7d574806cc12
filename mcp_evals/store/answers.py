"""What metrics read of a run's cases: the expectations and the outputs, without the rest of each trial."""

from typing import NamedTuple

from mcp_evals.store.cases import columns
from mcp_evals.store.database import History
from mcp_evals.store.records import Part

# A trial that was skipped, or whose fixture failed, says nothing of the task.
_TRIALS = (
    "SELECT json_group_array(json(json_extract(value, '$.output', '$.error'))) FROM json_each(trials) "
    "WHERE json_extract(value, '$.skipped') IS NULL AND json_extract(value, '$.harness_error') IS NOT 1"
)


class CaseAnswers(NamedTuple):
    """All but the id are JSON text. `trials` has a list of the output and the error for each trial."""

    id: str
    expected: str
    trials: str
    metadata: str | None


def answers(history: History, run_id: str, part: Part = "shown") -> list[CaseAnswers]:
    """The cases that have an expectation and were run."""
    rows = columns(history, run_id, "id", "expected", f"({_TRIALS})", "metadata", part=part)
    return [
        case for case in map(CaseAnswers._make, rows) if case.expected is not None and case.trials != "[]"
    ]
