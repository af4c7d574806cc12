"""Gives a run that has ended its advice and its credit, and leaves the standing for the next."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from mcp_evals.analysis import credit, series, settling
from mcp_evals.analysis.advice import Guess, advise
from mcp_evals.analysis.baselines import is_experiment, is_measured_alike, may_be_reference
from mcp_evals.analysis.series import Standing
from mcp_evals.analysis.verdicts import Findings, judge
from mcp_evals.json_models.advice import Advice, Climb, SettleOffer
from mcp_evals.operations.comparing import reference
from mcp_evals.operations.comparing.checkouts import lineage_of
from mcp_evals.operations.comparing.choosing import counts_of
from mcp_evals.operations.comparing.findings import Measurer, measure, repeats_of, sound_runs, stand_in
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.operations.comparing.starting import with_start
from mcp_evals.operations.comparing.summaries import summary_of, uncached_cost
from mcp_evals.store import runs
from mcp_evals.store.records import RunRecord
from mcp_evals.versions.archive import Archive


class Rival(NamedTuple):
    """The version that a run is advised against: its name in the standing, and the run that is measured."""

    id: str
    side: Side


class Advising:
    def __init__(self, archive: Archive, measurer: Measurer) -> None:
        self._archive, self._measurer = archive, measurer
        self._history, self._run = measurer.new
        run, lineage = self._run, lineage_of(archive, self._run)
        # A run that is resumed goes on from where it left the series.
        own = reference.standing_of(run)
        is_own = own and reference.still_holds(self._history, own)
        before = own if own and is_own else reference.standing_at(archive, lineage, run.eval, run.file, run)
        self.before = with_start(archive, lineage, before, run) if before.reference else before
        self._lineage = lineage
        self.rival = self._find_rival()

    def _find_rival(self) -> Rival | None:
        """The best so far. For a second run of the best itself, the version that it replaced."""
        run, before = self._run, self.before
        if run.sweep or run.state.tentative or run.state.mixed or not (run.deciding or run.state.metrics):
            return None
        best = runs.find(self._history, before.kept) if before.kept else None
        if best and (best.id == run.id or credit.is_same_version(best, run)):
            is_more_evidence = (
                before.last_version == run.version and is_measured_alike(best, run) and before.runner_up
            )
            best = runs.find(self._history, before.runner_up or "") if is_more_evidence else None
        return Rival(best.id, Side(self._history, stand_in(self._history, best, run))) if best else None

    def findings(self) -> Findings | None:
        return self.rival and self._measurer.against(self.rival.side, pooled=True)

    def guess(self, gains: Mapping[str, float] | None = None) -> Guess | None:
        if not (found := self.findings()):
            return None
        doubts = ["cases were copied into the application"] if self._run.state.copied else []
        return advise(found, series.next_share(self.before), doubts, gains)

    @cached_property
    def _settled_run(self) -> RunRecord | None:
        """An earlier run of this version that was settled against the same rival."""
        history, run, rival = self._history, self._run, self.rival
        for one in sound_runs(history, run, run.number) if rival else ():
            against = one.state.settling and runs.find(history, one.state.settling["against"])
            if (
                one.state.settled_gains
                and against
                and rival
                and is_measured_alike(one, run)
                and credit.is_same_version(against, rival.side.record)
            ):
                return one
        return None

    def overrule(self, guess: Guess, *, by_extra_trials: bool = False) -> None:
        """Decide afresh between this run and its rival. A gain that was shown to be real stays kept."""
        standing = reference.standing_of(self._run) or Standing()
        if guess.action == "keep" or not (self.before.reference and standing.reference == self._run.id):
            self.follow(
                guess,
                standing.replace(best=self.before.kept, runner_up=self.before.runner_up),
                by_extra_trials=by_extra_trials,
            )

    def conclude(self) -> None:
        """Note the advice, the test against the reference and the standing in the run's state."""
        run, state = self._run, self._run.state
        guess = self.guess(self._settled_run.state.settled_gains if self._settled_run else None)
        found = self.findings()
        is_repeat = self.rival and self.rival.id != self.before.kept
        if is_repeat and found and not found.is_pooled and self.before.kept != run.id:
            # It gave the very same scores again, so there is nothing new to say.
            guess = None
        outcome = reference.try_against_reference(
            self.before, self._measurer, may_move=guess is None or guess.action != "revert"
        )
        if guess and guess.action == "weigh" and outcome.test and outcome.test.moved:
            # What is not kept is not credited either.
            outcome = reference.try_against_reference(self.before, self._measurer, may_move=False)
        state.reference_test = outcome.test.model_dump() if outcome.test else None
        state.confirmation = outcome.tried and outcome.tried.confirmation
        state.too_few_held_out = bool(outcome.tried and outcome.tried.too_few_held_out)
        state.renewal = state.unmeasured = None
        if outcome.renewal and outcome.standing.reference != run.id:
            state.unmeasured = (
                f"The reference {self.before.reference} cannot be compared with this run: {outcome.renewal}."
            )
        elif outcome.renewal:
            state.renewal = (
                f"The reference starts anew with this run, in place of {self.before.reference}: "
                f"{outcome.renewal}."
            )
        standing = outcome.standing
        if self.before.reference is None and standing.reference:
            standing = with_start(self._archive, self._lineage, standing, run)
        is_edit = (
            self.before.reference and (run.version != standing.last_version or state.in_process) and guess
        )
        if not (run.sweep or state.tentative):
            standing = standing.replace(edits=standing.edits + bool(is_edit), last_version=run.version)
        self.follow(None if standing.start == run.id and outcome.renewal else guess, standing)

    def follow(self, guess: Guess | None, standing: Standing, *, by_extra_trials: bool = False) -> None:
        """Move the best as the advice says, and note both."""
        run, rival, found = self._run, self.rival, self.findings()
        standing = standing.replace(best=standing.best or self.before.kept)
        if guess and rival and may_be_reference(run, counts_of(self._history, run)):
            was_best = rival.id != self.before.kept
            if guess.action == "keep" and not was_best:
                standing = standing.replace(best=run.id, runner_up=rival.id)
            elif guess.action in ("revert", "either") and was_best:
                standing = standing.replace(best=rival.id, runner_up=None)
        run.state.standing, run.state.advice = standing.to_json(), None
        if guess and rival and found:
            advice = Advice(
                **guess._asdict(),
                is_experiment=is_experiment(run),
                against=rival.side.record.id,
                by_extra_trials=by_extra_trials,
                runs=found.runs,
                settle=self._offer(guess, found, standing),
            )
            run.state.advice = advice.model_dump(exclude_defaults=True)
        climb = self._climb(standing)
        run.state.climb = climb.model_dump() if climb else None

    def _offer(self, guess: Guess, found: Findings, standing: Standing) -> SettleOffer | None:
        """Only where extra trials could change the decision."""
        run, differing = self._run, found.pairing.changed
        if not differing or guess.sure or guess.needs or run.state.goal in run.state.metrics:
            return None
        if standing.is_steady or run.options.replay_only or run.state.in_process:
            return None
        if run.state.settling or self._settled_run or judge(found).obstacles:
            return None
        then, now = (self._archive.of_run(one) for one in (found.old, run))
        if not (then and now) or then.task != now.task:
            return None
        trials, cost = 2 * settling.USUAL_TRIALS * differing, uncached_cost(run)
        is_replayed, per_run = settling.is_replayed(run), run.total * run.trials
        trials += per_run if is_replayed else 0
        cost = None if cost is None else cost * trials / per_run
        return SettleOffer(trials=trials, cost_usd=cost, no_cache=is_replayed or run.options.no_cache)

    def _climb(self, standing: Standing) -> Climb | None:
        history = self._history
        best = runs.find(history, standing.kept) if standing.kept else None
        start = runs.find(history, standing.start) if standing.start else None
        if best is None:
            return None
        is_best = best.id == self._run.id or credit.is_same_version(best, self._run)
        climb = Climb(best=best.id, is_best=is_best, start=start.id if start else None, tries=standing.edits)
        if start and start.id != best.id and not credit.is_same_version(start, best):
            sides = Side(history, stand_in(history, start, best)), Side(history, best)
            climb.gains = _gains(*sides, [repeats_of(side, self._run.number + 1) for side in sides])
        return climb


def _gains(start: Side, best: Side, repeats: Sequence[Sequence[RunRecord]]) -> dict[str, float]:
    """By each scorer or metric that leads. For single runs, two summaries spare a pass over the cases."""
    before, after = summary_of(*start), summary_of(*best)
    run = best.record
    is_plain = is_measured_alike(start.record, run) and not (
        run.state.metrics or before.marks.get("outage") or run.state.goal or any(repeats)
    )
    if is_plain and all(
        before.scorers[name].scored == after.scorers[name].scored == run.total - run.state.held_out
        for name in run.deciding
    ):
        return {
            name: (after.scorers[name].mean or 0) - (before.scorers[name].mean or 0) for name in run.deciding
        }
    found = measure(start, best, repeats=repeats)
    unlike = (*found.altered, *found.other_k)
    return {
        name: found.changes[name].delta or 0
        for name in found.leads
        if found.changes[name].n and name not in unlike
    }
