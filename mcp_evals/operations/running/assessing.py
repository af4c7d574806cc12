"""Judges a run that has just ended: against its baseline and the reference, and by the regression gate."""

from itertools import islice

from mcp_evals.analysis import gates
from mcp_evals.analysis.baselines import missed_gate
from mcp_evals.analysis.pairing import Pairing
from mcp_evals.core.options import RunOptions
from mcp_evals.json_models.runs import Run
from mcp_evals.operations.comparing import copying, reference
from mcp_evals.operations.comparing.checkouts import lineage_of
from mcp_evals.operations.comparing.choosing import default_baseline, last_comparable
from mcp_evals.operations.comparing.compare import compare_sides
from mcp_evals.operations.comparing.edits import edit_between
from mcp_evals.operations.comparing.pairing import Side, pair
from mcp_evals.operations.history.shown_run import as_run
from mcp_evals.store import runs
from mcp_evals.store.records import RunRecord
from mcp_evals.versions.archive import Archive


def assess(
    archive: Archive,
    record: RunRecord,
    options: RunOptions,
    named_baseline: Side | None,
    *,
    stopped: bool,
) -> Run:
    """`options` are those of this command. With `stopped`, the user ended it and waits for no comparison."""
    history = archive.history
    new, pairings = Side(history, record), {}
    baseline = named_baseline if options.baseline else _unnamed_baseline(archive, new, options)
    pairing = pair(baseline, new, record.options.cluster_by) if baseline and not stopped else None
    if baseline and pairing and baseline.history is history:
        pairings[baseline.record.id] = pairing
    if record.status == "completed" and not record.state.at:
        _test_against_reference(archive, new, pairings)
    _note_edit(archive, record)
    shown = as_run(history, record)
    if baseline and pairing and shown.cases.done:
        shown.comparison = compare_sides(archive, baseline, new, pairing, limit=4)
        # The run has its own.
        shown.comparison.edit = None
    if options.fail_on_regression:
        _apply_gate(record, shown, baseline, with_reference=not options.baseline)
    elif record.source and (source := runs.find(history, record.source)) and missed_gate(source):
        # The outputs that missed the gate must not become its baseline by being scored again.
        record.state.missed_gate = True
    if shown.comparison and (options.fail_on_regression or options.baseline):
        record.state.comparison = shown.comparison.model_dump() | {"cases": []}
    runs.save_state(history, record)
    newest = last_comparable(archive, record) if options.rescore else None
    if newest and record.source not in (newest.id, newest.source):
        shown.warnings.append(
            f"Run {newest.id} has newer outputs. To judge them, compare from {record.id} to that run."
        )
    return shown


def _note_edit(archive: Archive, run: RunRecord) -> None:
    """Note what was edited since the run before, and whether this code has been tried already."""
    history = archive.history
    if run.state.at or run.state.redo == "rescore":
        return
    earlier = (
        one
        for one in runs.before(history, run)
        if not (one.state.at or one.state.tentative or one.state.redo == "rescore")
    )
    if last := lineage_of(archive, run).first_of(earlier):
        edit = edit_between(archive, last, run)
        run.state.edit = edit.model_dump(exclude_defaults=True) if edit and edit.files else None
        run.state.copied = copying.copies_since(archive, last, run)
    if run.version and last and last.version != run.version and not run.state.in_process:
        same = [
            one
            for one in islice(runs.of_version(history, run.version, run.eval, run.file), 50)
            if one.number < run.number
        ]
        run.state.repeats = same[-1].id if same else None


def _unnamed_baseline(archive: Archive, new: Side, options: RunOptions) -> Side | None:
    """The runs of a sweep are ranked against each other instead."""
    if new.record.sweep and not options.resume:
        return None
    earlier = default_baseline(archive, new.record, for_gate=options.fail_on_regression)
    return Side(new.history, earlier) if earlier else None


def _test_against_reference(archive: Archive, new: Side, pairings: dict[str, Pairing]) -> None:
    history, run = new
    # A run that is resumed goes on from where it left the series.
    before = reference.standing_of(run)
    if before is None or not reference.still_holds(history, before):
        before = reference.standing_at(archive, lineage_of(archive, run), run.eval, run.file, run.number)
    outcome = reference.try_against_reference(history, before, run, pairings)
    run.state.standing = outcome.standing.to_json()
    run.state.reference_test = outcome.test.model_dump() if outcome.test else None
    run.state.confirmation = outcome.confirmation
    run.state.outage = None
    if outcome.outage:
        run.state.outage = (
            f"The reference {before.reference} had an outage, so the cases that it lost show no gain and are "
            "left out of its test. Run its code again, or accept a run that is known to be good."
        )
    run.state.renewal = run.state.unmeasured = None
    if outcome.renewal and outcome.standing.reference != run.id:
        run.state.unmeasured = (
            f"The reference {before.reference} cannot be compared with this run: {outcome.renewal}."
        )
    elif outcome.renewal:
        run.state.renewal = (
            f"The reference starts anew with this run, in place of {before.reference}: {outcome.renewal}."
        )


def _apply_gate(record: RunRecord, shown: Run, baseline: Side | None, *, with_reference: bool) -> None:
    earlier_scorers = [*baseline.record.scorers, *baseline.record.state.metrics] if baseline else []
    gate = gates.regression_gate(shown, shown.comparison, earlier_scorers, with_reference=with_reference)
    shown.gates.append(gate)
    record.state.regression_gate = gate.model_dump()
    record.state.missed_gate = gates.counts_as_missed(gate, shown, has_baseline=baseline is not None)
