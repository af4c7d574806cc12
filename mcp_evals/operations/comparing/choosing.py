"""The rule for which earlier run a run is compared with, when the user names none."""

from collections.abc import Iterable

from mcp_evals.store import runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord


def last_comparable(history: History, run: RunRecord, *, for_gate: bool = False) -> RunRecord | None:
    return choose_baseline(run, runs.before(history, run), for_gate=for_gate)


def choose_baseline(
    run: RunRecord, earlier: Iterable[RunRecord], *, for_gate: bool = False
) -> RunRecord | None:
    """The first of `earlier` that may be a baseline, preferring one that has all of this run's cases."""
    partial = None
    for other in earlier:
        if may_be_baseline(other, run, for_gate=for_gate):
            if other.scope == "all" or other.data_hash == run.data_hash:
                return other
            partial = partial or other
    return partial


def may_be_baseline(other: RunRecord, run: RunRecord, *, for_gate: bool = False) -> bool:
    """`for_gate` passes over runs that missed the regression gate, or a mere retry would meet it."""
    if other.file != run.file or other.status != "completed" or other.scope == "failed":
        return False
    if other.state.tentative or other.state.mixed:
        return False
    if for_gate and (other.state.regression_gate or {}).get("outcome") == "missed":
        return False
    # An arbitrary corner of a sweep is no baseline, unless this run has its very settings.
    return other.sweep is None or other.flags == run.flags
