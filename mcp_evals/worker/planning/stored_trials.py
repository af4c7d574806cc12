"""Reads an earlier run's trials for a rescore."""

from mcp_evals.core.case import Case
from mcp_evals.core.eval import Eval
from mcp_evals.core.file_store import to_stored_with_files
from mcp_evals.core.scorer import Scorer
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History
from mcp_evals.store.records import ScoreRecord, TrialRecord
from mcp_evals.support.redaction import redact_all
from mcp_evals.support.text import listing
from mcp_evals.worker.loading.fingerprints import describe_scorer

# What a rescore keeps of a stored trial.
_OF_THE_TASK = (
    *("output", "output_layout", "output_check", "output_type", "echoed", "skipped", "stale"),
    *("error", "harness_error", "outage", "traceback", "duration_s", "first_chunk_s", "replayed"),
    *("task_facts", "spans", "task_usage"),
)


class StoredTrials:
    """A scorer that takes a fixture looked at live state, which is gone. Its stored score is all there is."""

    def __init__(self, history: History, run_id: str, definition: Eval) -> None:
        self._history = history
        self._run_id = run_id
        self.positions: dict[str, int] = dict(cases.columns(history, run_id, "id", "position", part="all"))
        self._live = {
            scorer.name: needs for scorer in definition.scorers if (needs := _needs(scorer, definition))
        }
        then = runs.get(history, run_id).scorers
        self._unchanged = {
            scorer.name for scorer in definition.scorers if then.get(scorer.name) == describe_scorer(scorer)
        }

    def warnings(self) -> list[str]:
        stand = ": its stored scores stand, even if code that it calls has changed"
        return [
            f"The scorer {name} needs live state, from the fixture {listing(fixtures)}, so it was not run "
            f"again{stand if name in self._unchanged else ''}. Run afresh for it."
            for name, fixtures in self._live.items()
        ]

    def __call__(self, case_id: str, case: Case) -> list[TrialRecord]:
        """Each trial with what its task did, and with the scores that cannot be made again."""
        stored = cases.at(self._history, self._run_id, self.positions[case_id])
        expected = redact_all(to_stored_with_files(case.expected)) if case.has_expected else None
        metadata = redact_all(to_stored_with_files(case.metadata or {}))
        same_case = (expected, metadata) == (stored.expected, stored.metadata or {})
        return [self._kept_of(trial, same_case=same_case) for trial in stored.trials]

    def _kept_of(self, stored: TrialRecord, *, same_case: bool) -> TrialRecord:
        kept = TrialRecord(
            scores={}, **{name: value for name, value in vars(stored).items() if name in _OF_THE_TASK}
        )
        if task_usage := [usage.to_json() for usage in stored.usage if usage.role == "task"]:
            kept.task_usage = task_usage
        if stored.task_facts:
            kept.facts = {name: stored.facts[name] for name in stored.task_facts}
        if stored.error or stored.skipped:
            return kept
        for name, fixtures in self._live.items():
            if name in self._unchanged and same_case and name in stored.scores:
                kept.scores[name] = stored.scores[name]
            else:
                error = f"It needs live state, from the fixture {listing(fixtures)}. Run afresh."
                kept.scores[name] = ScoreRecord(value=None, reason=None, error=error)
        return kept


def _needs(scorer: Scorer, definition: Eval) -> list[str]:
    names = (*scorer.call.names, *(scorer.when.names if scorer.when else ()))
    return [fixture.name for fixture in definition.fixtures if fixture.name in names]
