"""Gives the rules for baselines what they need from the history and from git."""

from collections.abc import Mapping
from functools import partial

from mcp_evals.analysis.baselines import baseline_of, choose_baseline, is_mostly_errors, unsoundness
from mcp_evals.operations.comparing.checkouts import lineage_of
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord
from mcp_evals.versions.archive import Archive


def default_baseline(archive: Archive, run: RunRecord, *, for_gate: bool | None = None) -> RunRecord | None:
    """The run that `run` was, or would be, compared with. A rerun or rescore has the run that it drew on.

    `for_gate` says whether the regression gate is on. By default it is as it was for that run.
    """
    if for_gate is None:
        for_gate = bool(run.state.regression_gate or run.state.other_gates)
    source = runs.find(archive.history, run.source) if run.source else None
    return baseline_of(source, partial(last_comparable, archive, run, for_gate=for_gate), for_gate=for_gate)


def last_comparable(archive: Archive, run: RunRecord, *, for_gate: bool = False) -> RunRecord | None:
    """The newest earlier run that `choose_baseline` allows."""
    return choose_baseline(
        run,
        lambda covering: runs.before(archive.history, run, covering=covering),
        lineage_of(archive, run).first_of,
        partial(mostly_errored, archive.history),
        for_gate=for_gate,
    )


def counts_of(history: History, run: RunRecord) -> Mapping[str, int]:
    """How many of the run's shown cases have each status."""
    return run.summary["counts"] if run.summary else cases.counts(history, run.id)


def mostly_errored(history: History, run: RunRecord) -> bool:
    return is_mostly_errors(run, counts_of(history, run))


def why_unsound(history: History, run: RunRecord) -> str | None:
    return unsoundness(run, counts_of(history, run))
