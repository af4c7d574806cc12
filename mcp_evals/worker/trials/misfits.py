"""Notices a scorer that was chosen for another kind of output, whose zeros would pass for failures."""

from collections.abc import Mapping
from typing import Any

from mcp_evals.core.context import RunContext
from mcp_evals.core.scorer import Scorer
from mcp_evals.core.templates import look_up
from mcp_evals.core.value_reading import fields_of
from mcp_evals.store.records import ScoreRecord
from mcp_evals.support.phrases import holds_among_words

_COMPARING = (
    *("exact_match", "contains", "levenshtein", "numeric"),
    *("set_match", "field_match", "recall_at_k", "precision_at_k"),
)
_EXACT = ("exact_match", "set_match", "recall_at_k")
# One odd output may be the task's own fault.
_ENOUGH_MISFITS = 2


class _Fit:
    """How one scorer has fared in a run."""

    def __init__(self) -> None:
        # For each of its first outputs.
        self.first_misfit: list[bool] = []
        self.passed = 0
        # It failed these, although they hold the right answer.
        self.held = 0


def note_fit(run: RunContext, scorer: Scorer, score: ScoreRecord, arguments: Mapping[str, Any]) -> None:
    """Warn if the scorer could make nothing of the run's first outputs."""
    if not scorer.identity:
        return
    fit = run.shared.get(scorer) or run.shared.setdefault(scorer, _Fit())
    if scorer.name.startswith(_EXACT):
        _note_prose(run, fit, scorer, score, arguments)
    if len(seen := fit.first_misfit) >= _ENOUGH_MISFITS or not scorer.name.startswith(_COMPARING):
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


def _note_prose(
    run: RunContext, fit: _Fit, scorer: Scorer, score: ScoreRecord, arguments: Mapping[str, Any]
) -> None:
    """Warn if an exact scorer fails more outputs that hold the right answer than it passes."""
    if score.value:
        fit.passed += 1
        return
    output, expected, on = arguments["output"], arguments.get("expected"), scorer.settings.get("on")
    if score.value != 0 or not isinstance(expected, str) or callable(on):
        return
    if on:
        output = look_up({"output": output}, f"output{on}" if on.startswith("[") else f"output.{on}")
    texts = [one for one in (output if isinstance(output, list) else [output]) if isinstance(one, str)]
    if expected not in texts and any(holds_among_words(text, expected) for text in texts):
        fit.held += 1
        if fit.held >= _ENOUGH_MISFITS and fit.held > fit.passed:
            run.warn(
                f"{scorer.name} cannot fit these outputs: it fails some that contain the expected text. "
                "If those are right, use scorers.contains(ignore_case=True, whole_words=True)."
            )


def _has_parts(output: Any) -> bool:
    return isinstance(output, list | tuple) or (bool(fields_of(output)) and not hasattr(output, "final_text"))
