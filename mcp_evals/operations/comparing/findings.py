"""Measures two runs against each other, for the rules in `analysis` to judge."""

import json
from collections.abc import Container, Iterable, Sequence
from functools import lru_cache
from itertools import islice

from mcp_evals.analysis import credit, difference
from mcp_evals.analysis.baselines import is_measured_alike
from mcp_evals.analysis.difference import Difference
from mcp_evals.analysis.pairing import Pairing
from mcp_evals.analysis.scoreboard import metadata_values
from mcp_evals.analysis.slices import SliceChange, slice_changes
from mcp_evals.analysis.verdicts import Findings, paired_differences
from mcp_evals.operations.comparing.changes import metric_differences
from mcp_evals.operations.comparing.choosing import why_unsound
from mcp_evals.operations.comparing.outputs import on_equal_outputs
from mcp_evals.operations.comparing.pairing import Side, all_scores, pair
from mcp_evals.operations.comparing.summaries import summary_of
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History
from mcp_evals.store.records import Part, RunRecord
from mcp_evals.support.text import as_text, plural

# Too few cases to confirm a gain by themselves.
_HARMLESS_REPEATS = 5
# Slices are searched for a collapse unasked, but only so far.
_FEWEST_FALLEN, _MOST_KEYS, _MOST_VALUES, _MOST_SLICED_CASES = 5, 12, 100, 50_000
_MOST_RUNS, _MOST_POOLED_CASES = 10, 100_000
# Two runs that differ this surely were not of the same thing, whatever their files say.
SURELY_DIFFERENT = 0.001


def measure(
    old: Side,
    new: Side,
    *,
    cluster_by: str | None = None,
    held_out: bool = False,
    unpaired: bool = False,
    leave_out: Container[int] = (),
    repeats: Sequence[Sequence[RunRecord]] = ((), ()),
) -> Findings:
    """With `held_out`, of those cases alone. `leave_out`, of the new run's positions, rules out metrics."""
    cluster_by = cluster_by or new.record.options.cluster_by
    pairing = pair(old, new, cluster_by, held_out=held_out, leave_out=leave_out, repeats=repeats)
    unpaired = unpaired or (
        old.record.state.transcripts and new.record.state.transcripts and not pairing.paired
    )
    shared = [name for name in new.record.scorers if name in old.record.scorers]
    trials = [
        sum(run.trials for run in (side.record, *others))
        for side, others in zip((old, new), repeats, strict=True)
    ]

    def differences(of: Pairing, *, with_metrics: bool) -> tuple[dict[str, Difference], list[str]]:
        changes = paired_differences(old.record, new.record, of, shared, is_lopsided=trials[0] != trials[1])
        of_metrics, notes = metric_differences(old, new, of.part, cluster_by) if with_metrics else ({}, [])
        for name, change in of_metrics.items() if any(repeats) else ():
            sides = zip((old, new), repeats, strict=True)
            moves = (_move_of_metric(side, others, name, of.part) for side, others in sides)
            of_metrics[name] = difference.with_more_runs(change, *moves)
        return changes | of_metrics, notes

    if unpaired:
        changes, notes = _unpaired(old, new, shared, cluster_by, pairing)
        return Findings(
            old.record,
            new.record,
            pairing,
            changes,
            credit.changed_scorers(old.record, new.record),
            notes=notes,
            unpaired=True,
        )
    changes, notes = differences(pairing, with_metrics=not leave_out)
    if cluster_by:
        clusters = max((len(set(series.clusters)) for series in pairing.series.values()), default=0)
        notes.append(f"Tested over {plural(clusters, 'cluster')} by {cluster_by}.")
    found = Findings(
        old.record, new.record, pairing, changes, notes=notes, runs=(len(repeats[0]) + 1, len(repeats[1]) + 1)
    )
    if credit.changed_scorers(old.record, new.record) or any(
        changes[name].can_differ for name in new.record.state.of_output if name in changes
    ):
        found.altered = credit.altered_scorers(old.record, new.record, *on_equal_outputs(old, new))
    if any(one.gain > 0 for one in changes.values()) and any(
        one.regressed >= _FEWEST_FALLEN for one in changes.values()
    ):
        found.slices = _every_slice(new, pairing, shared)
    if new.record.state.held_out and not (held_out or leave_out):
        # Whoever learns a shown case by heart has learnt its repeats too, which a metric cannot leave out.
        learnt = cases.held_out_repeats(new.history, new.record.id)
        hidden = pair(old, new, cluster_by, held_out=True, leave_out=learnt, repeats=repeats)
        found.held_out = differences(hidden, with_metrics=not shared or len(learnt) <= _HARMLESS_REPEATS)[0]
    return found


def _move_of_metric(side: Side, others: Sequence[RunRecord], name: str, part: Part) -> float:
    """How far the mean over all these runs is from the side's own value."""
    values = [
        (metric.value, run.trials)
        for run in (side.record, *others)
        if (metric := summary_of(side.history, run, part).metrics.get(name)) and metric.value is not None
    ]
    all_trials = sum(trials for _, trials in values)
    return sum((value - values[0][0]) * trials / all_trials for value, trials in values)


def _unpaired(
    old: Side, new: Side, scorers: list[str], cluster_by: str | None, pairing: Pairing
) -> tuple[dict[str, Difference], list[str]]:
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
    of_metrics, notes = metric_differences(old, new, pairing.part, cluster_by, unpaired=True)
    if cluster_by:
        sizes = (len(set(before[name].clusters)) + len(set(after[name].clusters)) for name in scorers)
        notes.append(f"Tested over {plural(max(sizes, default=0), 'cluster')} by {cluster_by}.")
    return changes | of_metrics, notes


def metadata_keys(history: History, run_id: str) -> list[str]:
    """The keys of the first cases."""
    found = (json.loads(text) for (text,) in islice(cases.columns(history, run_id, "metadata"), 500) if text)
    return list(dict.fromkeys(key for metadata in found if isinstance(metadata, dict) for key in metadata))


def slices_by(
    key: str, new: Side, pairing: Pairing, scorers: Iterable[str], most: int, *, of_label: bool = False
) -> list[SliceChange]:
    """None where the key has more than `most` values. `of_label` slices by the expected value."""

    @lru_cache(maxsize=500)
    def values_in(text: str | None) -> Sequence[str]:
        return ([as_text(json.loads(text))] if of_label and text else metadata_values(text, key)) or [
            "(none)"
        ]

    rows = cases.columns(
        new.history, new.record.id, "position", "expected" if of_label else "metadata", part=pairing.part
    )
    values_at = {position: values_in(text) for position, text in rows}
    if len({value for values in values_at.values() for value in values}) > most:
        return []
    return slice_changes(key, values_at, {name: pairing.series[name] for name in scorers})


def _every_slice(new: Side, pairing: Pairing, scorers: list[str]) -> list[SliceChange]:
    keys = (
        metadata_keys(new.history, new.record.id)[:_MOST_KEYS] if pairing.paired <= _MOST_SLICED_CASES else []
    )
    by_key = (slices_by(key, new, pairing, scorers, _MOST_VALUES) for key in keys)
    return [one for slices in by_key if len(slices) > 1 for one in slices]


def stand_in(history: History, version: RunRecord, like: RunRecord) -> RunRecord:
    """Once cases or scorers have changed, a run of the same version on the new ones takes its place."""
    fit = [one for one in sound_runs(history, version, like.number) if is_measured_alike(one, like)]
    if version.number != like.number and not credit.is_same_version(version, like) and fit:
        # A scorer may read a file that has changed, which only the newest run of the version can have seen.
        newest = fit[0]
        if not is_measured_alike(version, like) or (newest.id != version.id and newest.state.at):
            return newest
    return version


def sound_runs(history: History, version: RunRecord, before: int) -> list[RunRecord]:
    """The recent runs of a version that came before that number, newest first."""
    if not version.version or version.state.in_process:
        return []
    found = (
        one
        for one in runs.of_version(history, version.version, version.eval, version.file)
        if one.number < before
    )
    return [one for one in islice(found, 2 * _MOST_RUNS) if not why_unsound(history, one)]


def repeats_of(side: Side, before: int) -> list[RunRecord]:
    """The other runs of its version that count together with it: those that are samples of the same thing."""
    history, run = side
    others = [
        one
        for one in sound_runs(history, run, before)
        if one.id != run.id
        and is_measured_alike(one, run)
        and one.total == run.total
        and not one.state.caveats
    ][: min(_MOST_RUNS, _MOST_POOLED_CASES // run.total)]
    if not others or why_unsound(history, run):
        return []
    found, seen = [], {_scores_of(history, run)}
    for other in others:
        # A replayed or cached run is the same sample over again.
        if (scores := _scores_of(history, other)) in seen:
            continue
        seen.add(scores)
        series = pair(Side(history, other), side).series
        if all(
            one.difference().p_value >= SURELY_DIFFERENT or other.trials != run.trials
            for one in series.values()
        ):
            found.append(other)
    return found


def _scores_of(history: History, run: RunRecord) -> int:
    return hash(tuple(cases.columns(history, run.id, "scores", part="all")))


class Measurer:
    """Measures one run against others. The baseline is often the reference and the best too."""

    def __init__(self, new: Side) -> None:
        self.new = new
        self._known: dict[tuple[int, str, bool], Findings] = {}

    def against(self, old: Side, *, pooled: bool = False) -> Findings:
        """With `pooled`, each side counts together with the earlier runs of its version."""
        key = (id(old.history), old.record.id, pooled)
        if key not in self._known:
            repeats = self._repeats(old) if pooled else ([], [])
            is_plain = pooled and not any(repeats)
            self._known[key] = self.against(old) if is_plain else measure(old, self.new, repeats=repeats)
        return self._known[key]

    def _repeats(self, old: Side) -> tuple[list[RunRecord], list[RunRecord]]:
        if credit.is_same_version(old.record, self.new.record):
            return [], []
        return repeats_of(old, self.new.record.number), repeats_of(self.new, self.new.record.number)
