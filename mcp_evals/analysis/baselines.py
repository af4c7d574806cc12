"""The one rule for which earlier run a run is compared with, when the user names none."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from mcp_evals.operations.comparing.ancestry import Ancestry
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord


def default_baseline(
    root: Path, history: History, run: RunRecord, *, for_gate: bool | None = None
) -> RunRecord | None:
    """The run that `run` was, or would be, compared with. A rerun or rescore has the run that it drew on.

    `for_gate` says whether the regression gate is on. By default it is as it was for that run.
    """
    if for_gate is None:
        for_gate = run.state.regression_gate is not None
    source = runs.find(history, run.source) if run.source else None
    if source and not (for_gate and missed_gate(source)):
        return source
    return last_comparable(root, history, run, for_gate=for_gate)


def last_comparable(
    root: Path, history: History, run: RunRecord, *, for_gate: bool = False
) -> RunRecord | None:
    """The newest earlier run that `choose_baseline` allows."""
    return choose_baseline(
        run,
        lambda covering: runs.before(history, run, covering=covering),
        Ancestry.of_run(root, run),
        partial(mostly_errored, history),
        for_gate=for_gate,
    )


def choose_baseline(
    run: RunRecord,
    earlier: Callable[[bool], Iterable[RunRecord]],
    ancestry: Ancestry,
    errored: Callable[[RunRecord], bool],
    *,
    for_gate: bool = False,
) -> RunRecord | None:
    """The first earlier run that may be a baseline, preferring one that has all of this run's cases.

    `earlier` gives the runs newest first. With True it may leave out those that lack some of the cases.
    """
    for covering in (True, False):
        allowed = (
            other
            for other in earlier(covering)
            if (not covering or other.scope == "all" or other.data_hash == run.data_hash)
            and may_be_baseline(other, run, for_gate=for_gate)
            and not errored(other)
        )
        if found := ancestry.first_of(allowed):
            return found
    return None


def may_be_baseline(other: RunRecord, run: RunRecord, *, for_gate: bool = False) -> bool:
    """`for_gate` passes over runs that missed the regression gate, or a mere retry would meet it."""
    if other.file != run.file or other.status != "completed" or other.scope == "failed":
        return False
    if other.state.tentative or other.state.mixed or other.state.stopped_early:
        return False
    if for_gate and missed_gate(other):
        return False
    # An arbitrary corner of a sweep is no baseline, unless this run has its very settings.
    return other.sweep is None or (other.flags == run.flags and other.prompts == run.prompts)


def missed_gate(run: RunRecord) -> bool:
    """Whether the run failed the regression gate, and has neither met it nor been accepted since."""
    if run.state.missed_gate is not None:
        return run.state.missed_gate
    return (run.state.regression_gate or {}).get("outcome") == "missed"


def mostly_errored(history: History, run: RunRecord) -> bool:
    """Such a run measured an outage, and anything would read as a gain against it."""
    counts = run.summary["counts"] if run.summary else cases.counts(history, run.id)
    # An eval with no scorers skips every case that it gets an output for.
    sound = counts["passed"] + counts["failed"] if run.scorers else counts["skipped"]
    return bool(counts["errored"] > sound)


def why_unsound(history: History, run: RunRecord) -> str | None:
    """Why a run does not measure one version of the code on all of its cases. None if it does."""
    if run.status != "completed":
        return f"is {run.status}"
    if run.scope != "all":
        return "has only some of the cases"
    if run.state.mixed:
        return "ran on several versions of the code"
    if mostly_errored(history, run):
        return "mostly errored"
    return None
