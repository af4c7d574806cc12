"""Tests each run against its eval's reference, so that small changes add up.

Every completed run stores the `Standing` that it left. The next run starts from that of the newest run in its
own ancestry, so each branch has its own reference, and finding it takes one run to be read.
"""

from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

from mcp_evals.analysis import credit, series
from mcp_evals.analysis.baselines import is_measured_alike, may_be_reference
from mcp_evals.analysis.difference import Difference
from mcp_evals.analysis.lineage import Lineage
from mcp_evals.analysis.pairing import Pairing
from mcp_evals.analysis.series import HeldOut, Standing
from mcp_evals.analysis.verdicts import paired_differences
from mcp_evals.json_models.comparison import ReferenceTest
from mcp_evals.operations.comparing.changes import metrics_as_json, paired_metrics, scorer_changes
from mcp_evals.operations.comparing.choosing import counts_of, why_unsound
from mcp_evals.operations.comparing.outputs import scored_alike
from mcp_evals.operations.comparing.pairing import Side, pair
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord
from mcp_evals.versions.archive import Archive

# How much of a history from before there were references is gone through to find one.
_REPLAYED_RUNS, _REPLAYED_CASES = 50, 300_000
# Too few cases to confirm a gain by themselves.
_HARMLESS_REPEATS = 5


class Credit(NamedTuple):
    """What a run did to its series of tries."""

    standing: Standing
    test: ReferenceTest | None = None
    confirmation: series.Confirmation | None = None
    # Why the reference starts anew with this run, if it does.
    renewal: str | None = None
    # Cases were left out of the test, since the reference had an outage on them.
    outage: bool = False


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
    if standing.reference is None:
        return True
    reference = runs.find(history, standing.reference)
    return reference is not None and not reference.state.mixed


def standing_at(
    archive: Archive, lineage: Lineage, eval: str, file: str | None, before: int | None = None
) -> Standing:
    """Where the series stands for a checkout. `before` leaves out the runs from that number on."""
    history = archive.history
    stored = (
        run
        for run in runs.with_standing(history, eval, file, before)
        if not _went_elsewhere(history, lineage, run)
    )
    standings = [
        one for run in lineage.heads(stored) if (one := standing_of(run)) and still_holds(history, one)
    ]
    if len(standings) == 2:
        return series.merged(standings[0], standings[1], partial(_is_better, history))
    return standings[0] if standings else _replayed(history, lineage, runs.whole(history, eval, file, before))


def _went_elsewhere(history: History, lineage: Lineage, run: RunRecord) -> bool:
    """Whether the run was a try on top of a gain that has since been committed on another branch."""
    standing = standing_of(run) if run.git_dirty and lineage.same_branch(run) else None
    gain = runs.find(history, standing.reference) if standing and standing.reference else None
    return bool(
        gain and gain.git_commit == run.git_commit and gain.id != run.id and lineage.carried_away(gain)
    )


def _is_better(history: History, run_id: str, other_id: str) -> bool:
    pairing = pair(Side(history, runs.get(history, other_id)), Side(history, runs.get(history, run_id)))
    return sum(one.difference().gain for one in pairing.series.values()) > 0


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
        standing = try_against_reference(history, standing, run).standing
    return standing


def try_against_reference(
    history: History, before: Standing, run: RunRecord, known: dict[str, Pairing] | None = None
) -> Credit:
    """`known` holds the pairings that are already made, by the other run's id."""
    whole = may_be_reference(run, counts_of(history, run))
    if before.reference is None:
        return Credit(before.with_reference(run.id) if whole else before)
    if before.reference == run.id or run.scope == "failed":
        return Credit(before)
    old, new = Side(history, stand_in(history, runs.get(history, before.reference), run)), Side(history, run)
    pairing = (known or {}).get(old.record.id) or pair(old, new, run.options.cluster_by)
    scorers = _comparable_scorers(old, new)
    down = _outages(old)
    unmeasured = _positions(new, down)
    if unmeasured:
        pairing = pair(old, new, run.options.cluster_by, leave_out=unmeasured)

    def differences(of: Pairing) -> dict[str, Difference]:
        of_metrics, _ = paired_metrics(old, new, of, run.options.cluster_by)
        compared = {name: change for name, change in of_metrics.items() if change.n}
        if unmeasured:
            # A metric cannot leave those cases out, so only its losses count.
            compared = {name: change for name, change in compared.items() if change.gain <= 0}
        return paired_differences(old.record, run, of, scorers) | compared

    def held_out_differences() -> dict[str, Difference]:
        # Whoever learns a shown case by heart has learnt its repeats too.
        repeats = cases.held_out_repeats(history, run.id)
        distinct = pair(old, new, run.options.cluster_by, held_out=True, leave_out=repeats | unmeasured)
        if scorers and len(repeats) > _HARMLESS_REPEATS:
            # A metric is of all held-out cases, and cannot leave the repeats out.
            return paired_differences(old.record, run, distinct, scorers)
        return differences(distinct)

    found = differences(pairing)
    measured = credit.Measured(
        pairing=pairing,
        scorers=scorers,
        differences=found,
        held_out=HeldOut(run.state.held_out, held_out_differences),
        fewer_outages=bool(down) and len(_outages(new)) < len(down),
    )
    tried, renewal = credit.try_run(before, old.record, run, measured, whole=whole)
    if tried is None and credit.can_be_run_again(old.record, run):
        return Credit(before, renewal=renewal)
    if tried is None:
        return Credit(before.with_reference(run.id), renewal=renewal) if whole else Credit(before)
    test = ReferenceTest(
        run=old.record.id,
        tries=before.tries + 1,
        verdict=tried.verdict,
        scorers=scorer_changes(old, new, found, pairing),
        metrics=metrics_as_json(found, run),
        moved=tried.standing.reference == run.id,
    )
    return Credit(tried.standing, test, tried.confirmation, outage=bool(unmeasured) and not test.moved)


def stand_in(history: History, version: RunRecord, like: RunRecord) -> RunRecord:
    """Once cases or scorers have changed, a run of the same version on the new ones takes its place."""
    if not version.version or version.state.in_process or is_measured_alike(version, like):
        return version
    others = islice(runs.of_version(history, version.version, version.eval, version.file), 20)
    fit = (one for one in others if one.id != like.id and not why_unsound(history, one))
    return next((one for one in fit if is_measured_alike(one, like)), version)


def _outages(side: Side) -> set[str]:
    """The ids of the cases that a failing service cost the run, if they are enough to fake a gain."""
    errored = cases.columns(side.history, side.record.id, "id", "cause", status="errored", part="all")
    return credit.lost_to_outage(errored)


def _positions(side: Side, ids: set[str]) -> set[int]:
    rows = cases.columns(side.history, side.record.id, "id", "position", part="all") if ids else ()
    return {position for case_id, position in rows if case_id in ids}


def _comparable_scorers(old: Side, new: Side) -> list[str]:
    changed = credit.changed_scorers(old.record, new.record)
    return credit.comparable_scorers(
        old.record, new.record, scored_alike(old, new, changed) if changed else ()
    )
