"""Adds what people's labels say to a run's scores."""

from collections.abc import Mapping

from mcp_evals.json_models.runs import ScorerStats
from mcp_evals.store import feedback
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord


def add_checks(history: History, run: RunRecord, scorers: Mapping[str, ScorerStats]) -> None:
    """Fill in `check` and `corrected`. A run with no judge and no labels pays one query, and no import."""
    if feedback.has_any(history, run.eval) or any(scorer.model for scorer in run.scorers.values()):
        from mcp_evals.operations.judging.corrected import checked_scorers

        for name, checked in checked_scorers(history, run).items():
            # A few labels on a scorer that asks no model do not make it a judge that needs checking.
            if run.scorers[name].model or checked.check.standing != "unchecked":
                scorers[name].check, scorers[name].corrected = checked
