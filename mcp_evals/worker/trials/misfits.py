"""Notices a scorer that was chosen for another kind of output, whose zeros would pass for failures."""

from collections.abc import Mapping
from typing import Any

from mcp_evals.core.context import RunContext
from mcp_evals.core.scorer import Scorer
from mcp_evals.core.value_reading import fields_of
from mcp_evals.store.records import ScoreRecord

_COMPARING = (
    *("exact_match", "contains", "levenshtein", "numeric"),
    *("set_match", "field_match", "recall_at_k", "precision_at_k"),
)
# One odd output may be the task's own fault.
_ENOUGH_MISFITS = 2


def note_fit(run: RunContext, scorer: Scorer, score: ScoreRecord, arguments: Mapping[str, Any]) -> None:
    """Warn if the scorer could make nothing of the run's first outputs."""
    seen = run.shared.setdefault((__name__, scorer.name), [])
    if len(seen) >= _ENOUGH_MISFITS or not scorer.identity or not scorer.name.startswith(_COMPARING):
        return
    output, expected = arguments["output"], arguments.get("expected")
    is_one_text = isinstance(expected, str) and not expected.startswith(("[", "{", "("))
    compares_whole = scorer.name == "exact_match" and is_one_text and not scorer.settings.get("on")
    is_unread = bool(score.error) and not scorer.problem_with(expected)
    seen.append(is_unread or (score.value == 0 and compares_whole and _has_parts(output)))
    if seen == [True] * _ENOUGH_MISFITS:
        run.warn(
            f"{scorer.name} cannot fit these outputs, which are of type {type(output).__name__}. Name the "
            "part to score with on=, or choose another scorer, as scaffold does with probe."
        )


def _has_parts(output: Any) -> bool:
    return isinstance(output, list | tuple) or (bool(fields_of(output)) and not hasattr(output, "final_text"))
