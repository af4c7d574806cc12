"""Tests each run against its eval's reference, so that small changes add up.

Every completed run stores the `Standing` that it left. The next run starts from that of the newest run in its
own ancestry, so each branch has its own reference, and finding it takes one run to be read.
"""

from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from mcp_evals.analysis import credit, series
from mcp_evals.analysis.baselines import is_bar_for, may_be_reference
from mcp_evals.analysis.lineage import Lineage
from mcp_evals.analysis.series import Standing
from mcp_evals.json_models.comparison import ReferenceTest
from mcp_evals.operations.comparing.changes import metrics_as_json, scorer_changes
from mcp_evals.operations.comparing.choosing import counts_of
from mcp_evals.operations.comparing.findings import Measurer, stand_in
from mcp_evals.operations.comparing.pairing import Side, pair
from mcp_evals.store import runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord
from mcp_evals.versions.archive import Archive

# How much of a history from before there were references is gone through to find one.
_REPLAYED_RUNS, _REPLAYED_CASES = 50, 300_000


class Credit(NamedTuple):
    """What a run did to its series of tries."""

    standing: Standing
    test: ReferenceTest | None = None
    tried: series.Try | None = None
    # Why it could not be tested. Unless the reference can be run again, the series starts anew with it.
    renewal: str | None = None


def standing_of(run: RunRecord) -> Standing | None:
    """The standing that a run left, unless it never completed or is from before there were references."""
    return None if run.state.standing is None else Standing.from_json(run.state.standing)


def leave_standing(history: History, run_id: str, standing: Standing) -> None:
    """Have the runs that follow this one start from that standing."""
    with history.writing():
        run = runs.get(history, run_id)
        run.state.standing = standing.to_json()
        runs.save_state(history, run)


def still_holds(history: History, standing: Standing) -> bool:
    """False if its reference has since been removed, or resumed on other code."""
    return standing.reference is None or _is_usable(history, standing.reference)


def _is_usable(history: History, run_id: str) -> bool:
    run = runs.find(history, run_id)
    return run is not None and not run.state.mixed


def standing_at(
    archive: Archive, lineage: Lineage, eval: str, file: str | None, run: RunRecord | None = None
) -> Standing:
    """Where the series stands for a checkout, or where it stood for that run."""
    history, before = archive.history, run.number if run else None
    stored = (
        one
        for one in runs.with_standing(history, eval, file, before)
        if (run is None or is_bar_for(one, run)) and not _went_elsewhere(history, lineage, one)
    )
    standings = [
        one if _is_usable(history, one.kept or "") else one.replace(best=None, runner_up=None)
        for head in lineage.heads(stored)
        if (one := standing_of(head)) and still_holds(history, one)
    ]
    if len(standings) == 2:
        return series.merged(standings[0], standings[1], partial(_is_better, history))
    whole = (one for one in runs.whole(history, eval, file, before) if run is None or is_bar_for(one, run))
    return standings[0] if standings else _replayed(history, lineage, whole)


def _went_elsewhere(history: History, lineage: Lineage, run: RunRecord) -> bool:
    """Whether the run was a try on top of a gain that has since been committed on another branch."""
    standing = standing_of(run) if run.git_dirty and lineage.same_branch(run) else None
    gain = runs.find(history, standing.kept) if standing and standing.kept else None
    return bool(
        gain and gain.git_commit == run.git_commit and gain.id != run.id and lineage.carried_away(gain)
    )


def _is_better(history: History, run_id: str, other_id: str) -> bool:
    run = runs.get(history, run_id)
    pairing = pair(Side(history, runs.get(history, other_id)), Side(history, run))
    leads = [run.state.goal] if run.state.goal in run.scorers else run.deciding
    return sum(pairing.series[name].difference().gain for name in leads if name) > 0


def _replayed(history: History, lineage: Lineage, newest_first: Iterator[RunRecord]) -> Standing:
    """The standing that these runs would have left, going by the earliest and the most recent of them."""
    recent: deque[RunRecord] = deque()
    earliest, size = None, 0
    for run in newest_first:
        if lineage.relation(run) == "own" and may_be_reference(run, counts_of(history, run)):
            size += run.total
            if len(recent) < _REPLAYED_RUNS and size <= _REPLAYED_CASES:
                recent.appendleft(run)
            else:
                earliest = run
    if earliest:
        recent.appendleft(earliest)
    standing = Standing()
    for run in recent:
        standing = try_against_reference(standing, Measurer(Side(history, run))).standing
    return standing.replace(best=None)


def try_against_reference(before: Standing, measurer: Measurer, *, may_move: bool = True) -> Credit:
    """Without `may_move` the run is tested, but earns no credit."""
    history, run = new = measurer.new
    whole = may_be_reference(run, counts_of(history, run))
    if before.reference is None:
        return Credit(before.begun_with(run.id) if whole else before)
    if before.reference == run.id or run.scope == "failed":
        return Credit(before)
    old = Side(history, stand_in(history, runs.get(history, before.reference), run))
    found = measurer.against(old)
    renewal = credit.why_renew(found)
    tried = series.judge_try(
        before, found, may_move=may_move and whole and not renewal, cases_held_out=run.state.held_out
    )
    # A loss on what still pairs is not excused by new cases or scorers.
    if renewal and tried.judged.verdict not in ("regressed", "mixed"):
        if credit.can_be_run_again(old.record, run):
            return Credit(before, renewal=renewal)
        if not whole:
            return Credit(before)
        is_same = credit.is_same_version(old.record, run)
        return Credit(
            before.with_reference(run.id) if is_same else before.begun_with(run.id), renewal=renewal
        )
    changes = {name: tried.judged.changes[name] for name in found.deciding}
    test = ReferenceTest(
        run=old.record.id,
        tries=before.tries + 1,
        verdict=tried.judged.verdict,
        scorers=scorer_changes(old, new, changes, found.pairing),
        metrics=metrics_as_json(changes, run),
        moved=tried.standing.reference == run.id,
    )
    return Credit(tried.standing, test, tried)
