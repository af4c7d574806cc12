"""What metrics read of a run's cases: the expectations and the outputs, without the rest of each trial."""

from collections.abc import Iterator
from typing import NamedTuple

from mcp_evals.store.database import History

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


def answers(history: History, run_id: str, *, held_out: bool = False) -> Iterator[CaseAnswers]:
    """The shown cases, or else the held-out ones, that have an expectation and were run."""
    sql = (
        f"SELECT id, expected, ({_TRIALS}), metadata FROM cases "
        "WHERE run_id = ? AND held_out = ? AND expected IS NOT NULL ORDER BY position"
    )
    found = map(CaseAnswers._make, history.tuples(sql, [run_id, held_out]))
    return (case for case in found if case.trials != "[]")
