"""Judges a run that has just ended: its advice, its comparison with the baseline, and its gates."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice

from mcp_evals.analysis import credit, gates, settling
from mcp_evals.analysis.advice import Guess
from mcp_evals.analysis.baselines import is_measured_alike, missed_gate
from mcp_evals.analysis.series import Standing
from mcp_evals.analysis.verdicts import judge
from mcp_evals.core.options import RunOptions
from mcp_evals.json_models.advice import Advice, Settled
from mcp_evals.json_models.comparison import Comparison
from mcp_evals.json_models.runs import Gate, Run
from mcp_evals.operations.comparing import copying
from mcp_evals.operations.comparing.checkouts import lineage_of
from mcp_evals.operations.comparing.choosing import default_baseline, last_comparable, mostly_errored
from mcp_evals.operations.comparing.compare import compare_sides
from mcp_evals.operations.comparing.edits import edit_between
from mcp_evals.operations.comparing.findings import Measurer, stand_in
from mcp_evals.operations.comparing.naming import BEST, REFERENCE, START
from mcp_evals.operations.comparing.pairing import Side, pair
from mcp_evals.operations.comparing.reference import standing_of
from mcp_evals.operations.comparing.summaries import Summary
from mcp_evals.operations.history.shown_run import as_run
from mcp_evals.operations.running.advising import Advising
from mcp_evals.operations.running.earlier_versions import Today
from mcp_evals.operations.running.extra_trials import ExtraTrials, disputed_cases
from mcp_evals.operations.running.launching import Launcher
from mcp_evals.store import runs
from mcp_evals.store.records import RunRecord
from mcp_evals.support.text import plural

# Every run needs these. Built on import, they are ready by the time that its cases have run.
for _model in (Summary, Run, Comparison):
    _model.model_rebuild()


class Assessment:
    def __init__(
        self, launcher: Launcher, record: RunRecord, options: RunOptions, today: Callable[[], Today]
    ) -> None:
        """`options` are those of this command. `today` loads the eval again, should extra trials need it."""
        self._launcher, self._archive, self._history = launcher, launcher.archive, launcher.archive.history
        self._record, self._options, self._today = record, options, today
        self._new = Side(self._history, record)
        self._measurer = Measurer(self._new)
        self._advising: Advising | None = None

    def carry_out(self, named_baseline: Side | None, *, is_new: bool = True) -> Run:
        """A run that is not new has been assessed before, and is only to be settled."""
        archive, record, options = self._archive, self._record, self._options
        last = self._last_run() if is_new else None
        if last:
            record.state.copied = copying.copies_since(archive, last, record)
        if record.status == "completed":
            self._advise(is_new=is_new)
        if last:
            self._note_edit(last)
        baseline = self._on_these_cases(named_baseline if options.baseline else self._unnamed_baseline())
        shown = as_run(self._history, record)
        shown.names_baseline = bool(options.baseline)
        # A user who has stopped the command waits for no comparison.
        if shown.cases.done and not self._launcher.control.stop.status:
            self._compare(shown, baseline)
        self._apply_gates(shown, baseline)
        if shown.comparison and (options.has_gate_on_change or options.baseline):
            record.state.comparison = shown.comparison.model_dump() | {"cases": []}
        runs.save_state(self._history, record)
        newest = last_comparable(archive, record) if options.rescore else None
        if newest and record.source not in (newest.id, newest.source):
            shown.warnings.append(
                f"Run {newest.id} has newer outputs. To judge them, compare from {record.id} to that run."
            )
        return shown

    def _advise(self, *, is_new: bool) -> None:
        record = self._record
        if record.state.at:
            # It is no try, and gets advice only to say that it is not quite what its name says.
            best = Advising(self._archive, self._measurer).before.kept if record.state.caveats else None
            if best:
                record.state.advice = Advice(
                    action="weigh", against=best, why="it could not be run quite as it was"
                ).model_dump()
            return
        self._advising = advising = Advising(self._archive, self._measurer)
        if is_new:
            advising.conclude()
        if self._options.settle:
            self._settle(advising)

    def _settle(self, advising: Advising) -> None:
        record, rival, found = self._record, advising.rival, advising.findings()
        if not (rival and found):
            record.warnings.append(
                "There was nothing to settle, since no other version is to be compared with."
            )
            return
        disputed = disputed_cases(
            rival.side, self._new, [found.pairing], ("fixed", "broken", "better", "worse")
        )
        settled = (
            self._extra_trials(rival.side).carry_out(disputed, settling.bar_for_advice(disputed))
            if disputed
            else _nothing_to_settle(rival.side)
        )
        record.state.settling = settled.model_dump()
        is_informed = bool(disputed) and not (
            settled.problem or settled.steady or record.state.goal in record.state.metrics
        )
        record.state.settled_gains = settling.gains_of(disputed, record.deciding) if is_informed else None
        standing = standing_of(record) or Standing()
        record.state.standing = standing.replace(is_steady=settled.steady).to_json()
        if guess := advising.guess(record.state.settled_gains):
            advising.overrule(guess, by_extra_trials=is_informed)

    def _extra_trials(self, old: Side) -> ExtraTrials:
        return ExtraTrials(self._launcher, self._today(), old, self._record)

    def _last_run(self) -> RunRecord | None:
        """The run of this checkout's code that came before."""
        run = self._record
        if run.state.at or run.state.redo == "rescore":
            return None
        earlier = (
            one
            for one in runs.before(self._history, run)
            if not (one.state.at or one.state.tentative or one.state.redo == "rescore")
        )
        return lineage_of(self._archive, run).first_of(earlier)

    def _note_edit(self, last: RunRecord) -> None:
        """After a restore, the best was edited and not the last run, so the smaller edit is meant."""
        run, rival = self._record, self._advising and self._advising.rival
        bases = {
            one.id: one
            for one in (last, *([rival.side.record] if rival and last.version != run.version else []))
        }
        edits = [edit for base in bases.values() if (edit := edit_between(self._archive, base, run))]
        edit = min(
            reversed(edits),
            key=lambda one: sum(1 + file.lines_added + file.lines_removed for file in one.files),
            default=None,
        )
        run.state.edit = edit.model_dump(exclude_defaults=True) if edit and edit.files else None
        if run.version and last.version != run.version and not run.state.in_process:
            same = [one for one in self._same_version if not one.state.at]
            run.state.repeats = same[-1].id if same else None

    @cached_property
    def _same_version(self) -> list[RunRecord]:
        run = self._record
        found = (
            runs.of_version(self._history, run.version, run.eval, run.file)
            if run.version and not run.state.in_process
            else ()
        )
        return [one for one in islice(found, 50) if one.number < run.number]

    def _unnamed_baseline(self) -> Side | None:
        """The runs of a sweep are ranked against each other instead."""
        options, record = self._options, self._record
        if record.sweep and not options.resume:
            return None
        rival = self._advising and self._advising.rival
        is_about_the_edit = (options.fail_on_broken or options.margin is not None) and not record.source
        if rival and is_about_the_edit and not missed_gate(rival.side.record):
            # The run before may be of this very version, or of a try that was dropped.
            return rival.side
        earlier = default_baseline(self._archive, record, for_gate=options.has_gate_on_change)
        return Side(self._history, earlier) if earlier else None

    def _on_these_cases(self, baseline: Side | None) -> Side | None:
        """A baseline that stands for its code gives way to a run of that code on today's cases."""
        options, record = self._options, self._record
        means_code = options.baseline in (START, BEST, REFERENCE) or (
            options.has_gate_on_change and not options.baseline
        )
        if baseline is None or not means_code or record.source or is_measured_alike(baseline.record, record):
            return baseline
        return Side(self._history, stand_in(self._history, baseline.record, record))

    def _compare(self, shown: Run, baseline: Side | None) -> None:
        plain = self._measurer.against(baseline) if baseline else None
        if baseline and plain:
            shown.comparison = compare_sides(
                self._archive, baseline, self._new, plain, margin=self._options.margin, limit=4
            )
        if (
            shown.advice
            and self._advising
            and self._advising.rival
            and (found := self._advising.findings()) is not plain
        ):
            shown.against_best = compare_sides(
                self._archive, self._advising.rival.side, self._new, found, limit=0
            )

    def _apply_gates(self, shown: Run, baseline: Side | None) -> None:
        options, state = self._options, self._record.state
        made: list[Gate] = []
        if options.margin is not None:
            made.append(gates.margin_gate(shown, shown.comparison))
        if options.fail_on_broken:
            settled = (
                self._newly_failing(baseline)
                if baseline and shown.comparison and shown.status == "completed"
                else None
            )
            made.append(gates.broken_gate(shown, shown.comparison, settled))
            if settled and settled.broken:
                self._advise_on_broken(shown, settled.broken)
            if settled and settled.trials and not shown.settled:
                shown.settled, state.settling = settled, settled.model_dump()
        if options.fail_on_regression:
            earlier_scorers = [*baseline.record.deciding, *baseline.record.state.metrics] if baseline else []
            made.append(
                gates.regression_gate(
                    shown,
                    shown.comparison,
                    earlier_scorers,
                    filter(None, self._other_losses(shown, baseline)),
                )
            )
        if baseline and made:
            made = self._with_doubts(made, shown, baseline)
        state.other_gates = [gate.model_dump() for gate in made if gate.name != gates.NO_REGRESSION]
        if options.fail_on_regression:
            state.regression_gate = made[-1].model_dump()
        shown.gates = [*(gate for gate in shown.gates if gate.name not in gates.ON_CHANGE), *made]
        if made:
            state.missed_gate = any(
                gates.counts_as_missed(gate, shown, has_baseline=baseline is not None) for gate in made
            )
        else:
            self._inherit_missed_gate()

    def _with_doubts(self, made: list[Gate], shown: Run, baseline: Side) -> list[Gate]:
        """Leaves undecided the gates that were met against a baseline that shows nothing."""
        is_same = credit.is_same_version(baseline.record, self._record)
        hides_edit = not is_same and shown.comparison is not None and shown.comparison.verdict == "identical"
        errored = mostly_errored(*baseline)
        made = [
            gates.doubting(gate, baseline.record, is_mostly_errors=errored, hides_edit=hides_edit)
            for gate in made
        ]
        if is_same and shown.advice and not self._options.baseline:
            return [gates.against_itself(gate, shown.advice) for gate in made]
        return made

    def _inherit_missed_gate(self) -> None:
        """What missed a gate must not become its baseline by being run without it, or scored again."""
        record = self._record
        if gated := [one for one in self._same_version if one.state.missed_gate is not None]:
            record.state.missed_gate = gated[0].state.missed_gate or None
        if record.source and (source := runs.find(self._history, record.source)) and missed_gate(source):
            record.state.missed_gate = True

    def _advise_on_broken(self, shown: Run, broken: int) -> None:
        """A lead or a tie may be chance, and a case that surely broke is not."""
        if self._advising and shown.advice and shown.advice.action in ("keep", "either"):
            self._advising.overrule(Guess("weigh", f"{plural(broken, 'case')} surely broke"))
            again = as_run(self._history, self._record)
            shown.advice, shown.climb = again.advice, again.climb

    def _newly_failing(self, baseline: Side) -> Settled:
        pairings = [self._measurer.against(baseline).pairing]
        if self._record.state.held_out:
            pairings.append(pair(baseline, self._new, held_out=True))
        disputed = disputed_cases(baseline, self._new, pairings, ("broken",))
        if not disputed:
            return _nothing_to_settle(baseline)
        return self._extra_trials(baseline).carry_out(
            disputed, settling.bar_for_gate(len(disputed)), for_gate=True
        )

    def _other_losses(self, shown: Run, baseline: Side | None) -> Iterator[str | None]:
        """Over all runs of this version, and against the reference and best unless a baseline is named."""
        if shown.status != "completed" or shown.scope == "failed":
            return
        bars = [baseline] if baseline else []
        advising = None if self._options.baseline else self._advising
        if advising and shown.reference:
            bars.append(reference := Side(self._history, runs.get(self._history, shown.reference.run)))
            found = self._measurer.against(reference)
            yield gates.loss_against(judge(found), found, "the reference")
        if advising and (pooled := advising.findings()):
            yield gates.loss_against(
                judge(pooled), pooled, "the best so far,", max(advising.before.edits, 1) + 1
            )
        missed = [
            one
            for one in self._same_version
            if missed_gate(one) and (one.state.regression_gate or {}).get("outcome") == "missed"
        ]
        for bar in bars if missed else ():
            yield gates.loss_that_stands(self._measurer.against(bar, pooled=True), missed[-1].id)


def _nothing_to_settle(old: Side) -> Settled:
    return Settled(fixed=0, broken=0, flaky=0, trials=0, against=old.record.id, cost_usd=0)
