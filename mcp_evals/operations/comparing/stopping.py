"""Tells the engine when a run's verdict against its baseline is clear."""

import json

from mcp_evals.analysis.pairing import differ
from mcp_evals.analysis.sequential import SequentialTest
from mcp_evals.core.options import RunOptions
from mcp_evals.operations.comparing.choosing import default_baseline
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.store import cases
from mcp_evals.store.records import CaseRow, RunRecord
from mcp_evals.versions.archive import Archive


class AgainstBaseline:
    """Is shown a run's finished cases in their random order, and notes in the run what decided it."""

    def __init__(self, run: RunRecord, baseline: Side, scorers: list[str], *, gated: bool) -> None:
        self._run = run
        self._test = SequentialTest(scorers, every_scorer=gated)
        rows = cases.columns(baseline.history, baseline.record.id, "id", "scores", "expected")
        self._earlier = {name: (scores, expected) for name, scores, expected in rows}
        run.state.stop_against = baseline.record.id

    def is_decided_by(self, row: CaseRow) -> bool:
        """Whether this case, with all before it, decides the verdict."""
        if row.held_out or row.id not in self._earlier:
            return False
        scores, expected = self._earlier[row.id]
        if scores == row.scores or differ(expected, row.expected):
            return False
        was, now = json.loads(scores), json.loads(row.scores)
        changes = {name: now[name] - was[name] for name in self._test.evidence if name in was and name in now}
        if not self._test.is_decided_by(changes):
            return False
        self._run.state.stop_p_values = {
            name: evidence.p_value for name, evidence in self._test.evidence.items()
        }
        return True


def rule_for(
    archive: Archive, run: RunRecord, named_baseline: Side | None, options: RunOptions
) -> AgainstBaseline | None:
    """None, with a warning on the run, where nothing can decide it."""
    baseline = named_baseline
    if not options.baseline:
        earlier = default_baseline(archive, run, for_gate=options.has_gate_on_change)
        baseline = Side(archive.history, earlier) if earlier else None
    scorers = [name for name in run.deciding if baseline and name in baseline.record.scorers]
    if baseline is None:
        why = "there is no baseline to test against"
    elif not scorers:
        why = f"it has no scorer in common with {baseline.record.id}"
    elif run.options.cluster_by:
        why = "its test needs independent cases, and these are in clusters"
    else:
        return AgainstBaseline(run, baseline, scorers, gated=options.fail_on_regression)
    run.warnings.append(f"It could not stop early: {why}.")
    return None
