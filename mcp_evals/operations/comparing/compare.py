"""Whether a change helped: a paired test for each scorer, with all that could mislead called out."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain, islice, zip_longest
from typing import Any, Literal, NamedTuple, get_args

from mcp_evals.analysis import difference
from mcp_evals.analysis.margin import within_margin
from mcp_evals.analysis.pairing import ChangeKind, Pairing
from mcp_evals.analysis.slices import judge_slices
from mcp_evals.analysis.verdicts import (
    Findings,
    judge,
    picked_for_failing,
)
from mcp_evals.json_models.comparison import CaseChange, Comparison, Pair, SliceComparison
from mcp_evals.operations.comparing import notes
from mcp_evals.operations.comparing.baselines import find_pair
from mcp_evals.operations.comparing.changes import (
    metrics_as_json,
    plain_changes,
    scorer_changes,
)
from mcp_evals.operations.comparing.edits import edit_between, patch_between
from mcp_evals.operations.comparing.field_counts import moved_fields
from mcp_evals.operations.comparing.findings import measure, metadata_keys, slices_by
from mcp_evals.operations.comparing.fresh import fresh_change, is_flattered
from mcp_evals.operations.comparing.naming import may_need_runs
from mcp_evals.operations.comparing.outputs import changed_outputs
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.operations.comparing.summaries import Summary, part_of, summary_of, uncached_cost
from mcp_evals.operations.comparing.what_differed import what_differed
from mcp_evals.operations.workspace import check_choice, check_page, open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import cases, runs
from mcp_evals.store.records import CaseRecord, RunRecord, TrialRecord
from mcp_evals.support import limits
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import as_text, did_you_mean, listing, shorten
from mcp_evals.versions.archive import Archive

_SHOWN_CHARACTERS = 2000
_MOST_SLICES = 1000


def compare(
    settings: Settings,
    baseline: str = "",
    candidate: str = "",
    *,
    cluster_by: str | None = None,
    unpaired: bool = False,
    held_out: bool = False,
    diff: bool = False,
    by: str = "",
    margin: float | None = None,
    change: str = "",
    with_outputs: bool = False,
    is_whole_gain: bool = False,
    limit: int = 10,
    offset: int = 0,
    confined: bool = False,
) -> Comparison:
    """By default the latest run against the baseline that `run` compared it with.

    Either run may be an exported file. With `confined`, such a file must be inside the project.
    With `held_out`, it compares the held-out cases in place of the others.
    `change` lists only the cases that changed in that way. With `with_outputs`, where no score changed, it
    lists the cases whose outputs did. `is_whole_gain` says that two ids are those of the start and the best.
    """
    check_page(limit, offset)
    check_choice("change", change, get_args(ChangeKind))
    is_whole_gain = is_whole_gain or may_need_runs(baseline, candidate)
    if margin is not None:
        limits.check_fraction("margin", margin)
    with open_history(settings) as history, ExitStack() as opened:
        old, new = find_pair(settings, history, baseline, candidate, opened, confined)
        part_of(new.record, held_out)
        archive = Archive(settings, history)
        measured = measure(old, new, cluster_by=cluster_by, held_out=held_out, unpaired=unpaired)
        found = compare_sides(
            archive, old, new, measured, margin=margin, change=change, limit=limit, offset=offset
        )
        found.edit = edit_between(archive, old.record, new.record)
        found.fields = moved_fields(old, new, measured.pairing.part)
        if by:
            found.by, found.slices = by, _slices(by, new, measured)
        if old.history is new.history is history and not held_out:
            found.fresh = fresh_change(history, old.record, new.record, margin)
            if found.fresh and found.margin and found.margin.verdict != "worse":
                # The cases that guided the edits cannot vouch for them.
                found.margin = found.fresh.margin
            found.flattered = is_flattered(history, old.record, new.record, measured, is_whole_gain)
        if diff:
            found.patch = patch_between(archive, old.record, new.record)
        if diff and found.patch is None:
            found.notes.append(
                "There is no patch, since a run is exported or from before there were versions."
            )
        if found.paired and not (found.changed_cases or held_out):
            keys = changed_outputs(old, new)
            found.changed_outputs = len(keys)
            if with_outputs:
                found.cases = [
                    _case_change("changed", _case_with(old, key), _case_with(new, key))
                    for key in keys[offset : offset + limit]
                ]
        if is_whole_gain:
            # The fresh cases were scored in today's way.
            later = () if found.fresh else runs.with_standing(history, found.eval, new.record.file)
            found.notes[:0] = notes.about_the_whole_gain(
                old.record, new.record, next(iter(later), new.record)
            )
        found.notes += notes.about_the_series(found.baseline, found.verdict, new.record)
        if new.record.state.copied:
            found.notes.append(new.record.state.copied)
        others = [name for name in runs.eval_names(history) if name not in (found.eval, old.record.eval)]
        if others and not (baseline or candidate):
            found.notes.append(f"For another eval, give its name as the candidate: {listing(others, 6)}.")
        return found


def compare_sides(
    archive: Archive,
    old: Side,
    new: Side,
    measured: Findings | None = None,
    *,
    margin: float | None = None,
    change: str = "",
    limit: int = 10,
    offset: int = 0,
) -> Comparison:
    """Compares two runs that are already found, and perhaps already measured."""
    found = measured or measure(old, new)
    pairs = _pairs_of_sweep(old, new)
    judged, pairing = judge(found, 1 / pairs), found.pairing
    listed = (one for one in _in_turn(pairing) if change in ("", one.kind))
    scorers = scorer_changes(old, new, judged.changes, pairing)
    is_unlike = any(one.verdict != "identical" for name, one in scorers.items() if name in found.deciding)
    before, after = summary_of(*old), summary_of(*new)
    per_trial = old.record.trials != new.record.trials
    cost = Pair(
        baseline=cost_of_one(old.record, before, per_trial=per_trial),
        candidate=cost_of_one(new.record, after, per_trial=per_trial),
    )
    latency = Pair(baseline=before.median_latency_s, candidate=after.median_latency_s)
    return Comparison(
        baseline=old.record.id,
        candidate=new.record.id,
        eval=new.record.eval,
        verdict="inconclusive" if judged.verdict == "identical" and is_unlike else judged.verdict,
        unpaired=found.unpaired,
        paired=pairing.paired,
        only_in_baseline=pairing.only_in_baseline,
        stale=pairing.stale,
        only_in_candidate=pairing.only_in_candidate,
        changed_expectations=pairing.changed_expectations,
        scorers=scorers,
        metrics=metrics_as_json(judged.changes, new.record),
        diagnostics=[name for name in scorers if name not in found.deciding],
        untested=found.other_k,
        altered=[name for name in found.altered if name in found.deciding],
        fixed=pairing.count("fixed"),
        broken=pairing.count("broken"),
        better=pairing.count("better"),
        worse=pairing.count("worse"),
        cost_per_case_usd=cost,
        cost_is_per_trial=per_trial,
        latency_s=latency,
        differences=list(what_differed(archive, old.record, new.record)),
        notes=[
            *notes.about_a_gain(judged),
            *notes.about_rises(cost, latency),
            *notes.about(old, new, found),
            *found.notes,
            *([f"A gain must allow for all {pairs:,} pairs of runs in their sweep."] if pairs > 1 else []),
        ],
        changed_cases=pairing.changed,
        cases=[
            _case_change(kind, _case_with(old, was), _case_with(new, now))
            for kind, was, now in islice(listed, offset, offset + limit)
        ],
        held_out=pairing.part == "held_out",
        held_out_loss=judged.held_out_loss,
        held_out_errors=after.held_out_scoring_errors,
        margin=None if margin is None else within_margin(found, margin),
    )


def _pairs_of_sweep(old: Side, new: Side) -> int:
    """Two runs of one sweep are held to the bar of its ranking, so that they get one verdict."""
    if not new.record.sweep or old.record.sweep != new.record.sweep:
        return 1
    completed = runs.search(new.history, sweep=new.record.sweep, status="completed", limit=0)[1]
    return max(math.comb(completed, 2), 1)


def _slices(key: str, new: Side, found: Findings) -> list[SliceComparison]:
    """The one that fell most comes first."""
    known = metadata_keys(new.history, new.record.id)
    key = key.lower() if key not in known and key.lower() in known else key
    scorers = [name for name in found.changes if name in new.record.scorers]
    slices = slices_by(
        key, new, found.pairing, scorers, _MOST_SLICES, of_label=key == "expected" and key not in known
    )
    if found.unpaired or all(one.value == "(none)" for one in slices):
        raise UsageError(
            f"The runs share no case with the metadata {key!r}, or it has over {_MOST_SLICES:,} values."
            f"{did_you_mean(key, known)} Slice by one of: {listing([*known, 'expected'])}."
        )
    judge_slices(slices)
    for one in slices:
        for name, change in one.changes.items():
            is_untested = name in found.other_k or picked_for_failing(found.old, found.new)
            if change.verdict != "identical" and (is_untested or (name in found.altered and change.gain > 0)):
                change.verdict = "inconclusive"
    slices.sort(
        key=lambda one: min(
            (one.changes[name].gain for name in found.deciding if name in one.changes), default=0
        )
    )
    return [
        SliceComparison(
            value=shorten(one.value, 200),
            cases=max(change.n for change in one.changes.values()),
            verdict=difference.overall(
                {name: change for name, change in one.changes.items() if name in found.deciding}, found.goal
            ),
            scorers=plain_changes(one.changes),
        )
        for one in slices
    ]


def cost_of_one(run: RunRecord, summary: Summary, *, per_trial: bool) -> float | None:
    """What the task costs without the cache, for one case or one trial."""
    # What was spent includes the held-out cases, in proportion if the run is unfinished.
    done = sum(summary.counts.values()) * run.total / max(run.total - run.state.held_out, 1)
    # A run that was cut short has also paid for the trials that it dropped.
    cost = uncached_cost(run, "task") if run.status == "completed" else None
    reused = run.state.redo == "rescore" or summary.marks.get("cached")
    return None if cost is None or not done or reused else cost / done / (run.trials if per_trial else 1)


class _Changed(NamedTuple):
    kind: ChangeKind
    baseline_position: int
    candidate_position: int


def _in_turn(pairing: Pairing) -> Iterator[_Changed]:
    """Broken and fixed cases alternate, so that a short page shows both; smaller changes follow."""

    def of(kind: ChangeKind) -> Iterator[_Changed]:
        positions = iter(pairing.changes[kind])
        return (_Changed(kind, before, after) for before, after in zip(positions, positions, strict=True))

    rounds = chain(zip_longest(of("broken"), of("fixed")), zip_longest(of("worse"), of("better")))
    return (change for turn in rounds for change in turn if change)


def _case_with(side: Side, key: int | str) -> CaseRecord:
    """By its position or its id."""
    history, run = side
    return cases.at(history, run.id, key) if isinstance(key, int) else cases.resolve(history, run.id, key)


def _case_change(kind: ChangeKind | Literal["changed"], before: CaseRecord, after: CaseRecord) -> CaseChange:
    was, now = _typical_trial(before), _typical_trial(after)
    return CaseChange(
        id=after.id,
        change=kind,
        cause=before.cause if kind == "fixed" else after.cause,
        input=_clipped(after.input),
        expected=_clipped(after.expected),
        baseline_output=_clipped(was.output),
        candidate_output=_clipped(now.output),
        baseline_error=was.error,
        candidate_error=now.error,
        baseline_scores=before.scores,
        candidate_scores=after.scores,
    )


def _typical_trial(case: CaseRecord) -> TrialRecord:
    """Of several trials, one that bears out the case's status."""
    pick = max if case.status == "passed" else min
    return pick(case.trials, key=lambda trial: sum(score.value or 0 for score in trial.scores.values()))


def _clipped(value: Any) -> Any:
    text = as_text(value)
    return value if len(text) <= _SHOWN_CHARACTERS else shorten(text, _SHOWN_CHARACTERS)
