"""Says on which side a case went wrong, from the evidence and the other scorers' verdicts."""

from collections.abc import Sequence

from mcp_evals.core.eval import Eval
from mcp_evals.store.records import EvidenceSide, TrialRecord
from mcp_evals.worker.trials.reducing import reduce_trials

# Each goes before the case's own cause, so that no group of failures mixes the two sides.
CAUSES: dict[EvidenceSide, str] = {
    "never_arrived": "retrieval: the quote reached no model",
    "arrived": "generation: the quote reached the model",
}


def evidence_side(definition: Eval, evidence: str, trials: Sequence[TrialRecord]) -> EvidenceSide | None:
    """Of several trials, only those that went as the case did count, and most of them decide."""
    answering = [scorer for scorer in definition.deciding if scorer.name != evidence]
    status = reduce_trials(answering, trials).status
    if status not in ("passed", "failed"):
        return None
    alike = [
        trial
        for trial in trials
        if any(trial.scores[scorer.name].passed is False for scorer in answering) == (status == "failed")
    ]
    values = [value for trial in alike or trials if (value := trial.scores[evidence].value) is not None]
    has_arrived = sum(values) > len(values) / 2
    if status == "passed":
        return "right_without" if values and not has_arrived else None
    if not values:
        return "unknown" if any(trial.scores[evidence].error for trial in trials) else "no_quote"
    return "arrived" if has_arrived else "never_arrived"
