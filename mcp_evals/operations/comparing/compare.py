"""Whether a change helped: a paired test for each scorer, with all that could mislead called out."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain, islice, zip_longest
from typing import Any, NamedTuple

from mcp_evals.analysis import difference
from mcp_evals.analysis.difference import Difference
from mcp_evals.analysis.pairing import ChangeKind, Pairing
from mcp_evals.analysis.verdicts import (
    judge_pair,
    paired_differences,
    picked_for_failing,
)
from mcp_evals.json_models.comparison import CaseChange, Comparison, Pair
from mcp_evals.operations.comparing import notes
from mcp_evals.operations.comparing.baselines import find_pair
from mcp_evals.operations.comparing.changes import (
    metric_differences,
    metrics_as_json,
    paired_metrics,
    scorer_changes,
)
from mcp_evals.operations.comparing.edits import edit_between, patch_between
from mcp_evals.operations.comparing.outputs import changed_outputs
from mcp_evals.operations.comparing.pairing import Side, all_scores, pair
from mcp_evals.operations.comparing.summaries import Summary, part_of, summary_of, uncached_cost
from mcp_evals.operations.comparing.what_differed import what_differed
from mcp_evals.operations.workspace import check_page, open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import cases, runs
from mcp_evals.store.records import CaseRecord, RunRecord, TrialRecord
from mcp_evals.support.text import as_text, listing, plural, shorten
from mcp_evals.versions.archive import Archive

_SHOWN_CHARACTERS = 2000


def compare(
    settings: Settings,
    baseline: str = "",
    candidate: str = "",
    *,
    cluster_by: str | None = None,
    unpaired: bool = False,
    held_out: bool = False,
    diff: bool = False,
    limit: int = 10,
    offset: int = 0,
    confined: bool = False,
) -> Comparison:
    """By default the latest run against the baseline that `run` compared it with.

    Either run may be an exported file. With `confined`, such a file must be inside the project.
    With `held_out`, it compares the held-out cases in place of the others.
    """
    check_page(limit, offset)
    with open_history(settings) as history, ExitStack() as opened:
        old, new = find_pair(settings, history, baseline, candidate, opened, confined)
        part_of(new.record, held_out)
        cluster_by = cluster_by or new.record.options.cluster_by
        pairing = pair(old, new, cluster_by, held_out=held_out)
        archive = Archive(settings, history)
        found = compare_sides(
            archive, old, new, pairing, cluster_by=cluster_by, unpaired=unpaired, limit=limit, offset=offset
        )
        if diff:
            found.patch = patch_between(archive, old.record, new.record)
        if diff and found.patch is None:
            found.notes.append(
                "There is no patch, since a run is exported or from before there were versions."
            )
        if found.paired and not (found.changed_cases or held_out):
            found.changed_outputs = changed_outputs(old, new)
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
    pairing: Pairing | None = None,
    *,
    cluster_by: str | None = None,
    unpaired: bool = False,
    limit: int = 10,
    offset: int = 0,
) -> Comparison:
    """Compares two runs that are already found, and perhaps already paired."""
    cluster_by = cluster_by or new.record.options.cluster_by
    pairing = pairing or pair(old, new, cluster_by)
    both_transcripts = old.record.state.transcripts and new.record.state.transcripts
    unpaired = unpaired or (both_transcripts and not pairing.paired)
    shared = [name for name in new.record.scorers if name in old.record.scorers]
    if unpaired:
        changes, clusters = _unpaired_differences(old, new, shared, cluster_by, pairing)
        of_metrics, metric_notes = metric_differences(old, new, pairing.part, cluster_by, unpaired=True)
    else:
        changes = paired_differences(old.record, new.record, pairing, shared)
        clusters = max((len(set(series.clusters)) for series in pairing.series.values()), default=0)
        of_metrics, metric_notes = paired_metrics(old, new, pairing, cluster_by)
    changes |= of_metrics
    judge_pair(old.record, new.record, changes)
    picked = picked_for_failing(old.record, new.record)
    scorers = scorer_changes(old, new, changes, pairing)
    said = [*notes.about(old, new, pairing, unpaired=unpaired, picked=picked), *metric_notes]
    if cluster_by:
        said.append(f"Tested over {plural(clusters, 'cluster')} by {cluster_by}.")
    before, after = summary_of(*old), summary_of(*new)
    return Comparison(
        baseline=old.record.id,
        candidate=new.record.id,
        eval=new.record.eval,
        verdict=difference.overall(changes),
        unpaired=unpaired,
        paired=pairing.paired,
        only_in_baseline=pairing.only_in_baseline,
        only_in_candidate=pairing.only_in_candidate,
        changed_expectations=pairing.changed_expectations,
        scorers=scorers,
        metrics=metrics_as_json(changes, new.record),
        fixed=pairing.count("fixed"),
        broken=pairing.count("broken"),
        cost_per_case_usd=Pair(
            baseline=_cost_per_case(old.record, before), candidate=_cost_per_case(new.record, after)
        ),
        latency_s=Pair(baseline=before.median_latency_s, candidate=after.median_latency_s),
        differences=list(what_differed(archive, old.record, new.record)),
        edit=edit_between(archive, old.record, new.record),
        notes=said,
        changed_cases=sum(map(pairing.count, list(pairing.changes))),
        cases=[_case_change(old, new, one) for one in islice(_in_turn(pairing), offset, offset + limit)],
        held_out=pairing.part == "held_out",
    )


def _unpaired_differences(
    old: Side, new: Side, scorers: list[str], cluster_by: str | None, pairing: Pairing
) -> tuple[dict[str, Difference], int]:
    """With the number of clusters in the two runs."""
    before, after = (all_scores(side, cluster_by, pairing.part) for side in (old, new))
    changes = {
        name: difference.unpaired(
            before[name].values, after[name].values, before[name].clusters, after[name].clusters
        )
        for name in scorers
    }
    for name in scorers:
        if not after[name].values:
            pairing.no_longer_scored[name] = len(before[name].values)
    sizes = (len(set(before[name].clusters)) + len(set(after[name].clusters)) for name in scorers)
    return changes, max(sizes, default=0)


def _cost_per_case(run: RunRecord, summary: Summary) -> float | None:
    # What was spent includes the held-out cases, in proportion if the run is unfinished.
    done = sum(summary.counts.values()) * run.total / max(run.total - run.state.held_out, 1)
    cost = uncached_cost(run, "task")
    reused = run.state.redo == "rescore" or summary.marks.get("cached")
    return None if cost is None or not done or reused else cost / done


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


def _case_change(old: Side, new: Side, changed: _Changed) -> CaseChange:
    before = cases.at(old.history, old.record.id, changed.baseline_position)
    after = cases.at(new.history, new.record.id, changed.candidate_position)
    was, now = _typical_trial(before), _typical_trial(after)
    return CaseChange(
        id=after.id,
        change=changed.kind,
        cause=before.cause if changed.kind == "fixed" else after.cause,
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
