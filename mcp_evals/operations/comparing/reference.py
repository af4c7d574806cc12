"""Tests each run against its eval's reference, so that small changes add up.

Every completed run stores the `Standing` that it left. The next run starts from that of the newest run in its
own ancestry, so each branch has its own reference, and finding it takes one run to be read.
"""

import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from mcp_evals.analysis import series
from mcp_evals.analysis.baselines import why_unsound
from mcp_evals.analysis.difference import Difference
from mcp_evals.analysis.pairing import Pairing, Side, pair
from mcp_evals.analysis.series import HeldOut, Standing
from mcp_evals.json_models.comparison import ReferenceTest
from mcp_evals.operations.comparing.ancestry import Ancestry
from mcp_evals.operations.comparing.changes import (
    metrics_as_json,
    paired_differences,
    paired_metrics,
    scorer_changes,
)
from mcp_evals.operations.comparing.outputs import scored_alike
from mcp_evals.operations.comparing.what_differed import changed_scorers
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord
from mcp_evals.support.text import listing

# How much of a history from before there were references is gone through to find one.
_REPLAYED_RUNS, _REPLAYED_CASES = 50, 300_000
# Too few cases to confirm a gain by themselves.
_HARMLESS_REPEATS = _HARMLESS_OUTAGES = 5
# The causes that blame a service. Mending any other error is a real gain.
_OUTAGE = re.compile(
    r"connect(ion|error)|time(d )?out|rate.?limit|too many requests|unavailable|overloaded|server.?error"
    r"|bad gateway|urlerror|gaierror|(http|status|code)\D{0,12}(429|5\d\d)\b",
    re.IGNORECASE,
)


class Outcome(NamedTuple):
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
    history: History, ancestry: Ancestry, eval: str, file: str | None, before: int | None = None
) -> Standing:
    """Where the series stands for a checkout. `before` leaves out the runs from that number on."""
    newest = ancestry.first_of(runs.with_standing(history, eval, file, before))
    standing = standing_of(newest) if newest else None
    if standing and still_holds(history, standing):
        return standing
    return _replayed(history, ancestry, runs.whole(history, eval, file, before))


def _replayed(history: History, ancestry: Ancestry, newest_first: Iterator[RunRecord]) -> Standing:
    """The standing that these runs would have left, going by the earliest and the most recent of them."""
    recent: deque[RunRecord] = deque()
    earliest, size = None, 0
    for run in newest_first:
        if ancestry.relation(run) == "own" and may_be_reference(history, run):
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


def may_be_reference(history: History, run: RunRecord) -> bool:
    """Whether a run can become the reference without being accepted."""
    return bool(run.scorers or run.state.metrics) and not (
        run.sweep or run.state.tentative or why_unsound(history, run)
    )


def try_against_reference(
    history: History, before: Standing, run: RunRecord, known: dict[str, Pairing] | None = None
) -> Outcome:
    """`known` holds the pairings that are already made, by the other run's id."""
    whole = may_be_reference(history, run)
    if before.reference is None:
        return Outcome(before.with_reference(run.id) if whole else before)
    if before.reference == run.id or run.scope == "failed":
        return Outcome(before)
    old, new = Side(history, runs.get(history, before.reference)), Side(history, run)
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
    held_out = HeldOut(run.state.held_out, held_out_differences)
    renewal = why_renew(run, pairing, scorers)
    if down and whole and _same_version(old.record, run) and len(_outages(new)) < len(down):
        renewal = renewal or "it is the same code with less of an outage"
    tried = series.judge_try(
        before, run.id, found, whole=whole, held_out=held_out if held_out.cases and not renewal else None
    )
    # A loss on what still pairs is not excused by new cases or scorers.
    if renewal and tried.verdict not in ("regressed", "mixed"):
        return Outcome(before.with_reference(run.id), renewal=renewal) if whole else Outcome(before)
    test = ReferenceTest(
        run=old.record.id,
        tries=before.tries + 1,
        verdict=tried.verdict,
        scorers=scorer_changes(old, new, found, pairing),
        metrics=metrics_as_json(found, run),
        moved=tried.standing.reference == run.id,
    )
    return Outcome(tried.standing, test, tried.confirmation, outage=bool(unmeasured) and not test.moved)


def _outages(side: Side) -> set[str]:
    """The ids of the cases that a failing service cost the run, if they are enough to fake a gain."""
    errored = cases.columns(side.history, side.record.id, "id", "cause", status="errored", part="all")
    found = {case_id for case_id, cause in errored if _OUTAGE.search(cause or "")}
    return found if len(found) > _HARMLESS_OUTAGES else set()


def _positions(side: Side, ids: set[str]) -> set[int]:
    rows = cases.columns(side.history, side.record.id, "id", "position", part="all") if ids else ()
    return {position for case_id, position in rows if case_id in ids}


def _same_version(old: RunRecord, new: RunRecord) -> bool:
    return (
        bool(old.code)
        and all(
            getattr(old, name) == getattr(new, name) for name in ("code", "flags", "prompts", "data_hash")
        )
        and old.state.settings == new.state.settings
    )


def why_renew(run: RunRecord, pairing: Pairing, comparable_scorers: list[str]) -> str | None:
    """Why too little of a run can be compared with the reference. None if enough can."""
    total = pairing.paired + pairing.changed_expectations + pairing.only_in_candidate
    if pairing.paired * 2 < total:
        return f"only {pairing.paired:,} of its {total:,} cases are as they were"
    if len(comparable_scorers) * 2 < len(run.scorers):
        others = [name for name in run.scorers if name not in comparable_scorers]
        return f"its scorers are new or changed ({listing(others, 3)})"
    return None


def _comparable_scorers(old: Side, new: Side) -> list[str]:
    """Those of both runs. One whose code changed counts if it still scores equal outputs alike."""
    changed = changed_scorers(old.record, new.record)
    unaffected = scored_alike(old, new, changed) if changed else set()
    shared = (name for name in new.record.scorers if name in old.record.scorers)
    return [name for name in shared if name not in changed or name in unaffected]
