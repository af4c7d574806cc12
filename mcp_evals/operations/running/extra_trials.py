"""Runs the cases on which two versions differ again under both, for `settle` and `fail_on_broken`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from mcp_evals.analysis import settling
from mcp_evals.analysis.pairing import ChangeKind, Pairing
from mcp_evals.analysis.settling import Attempt, Bar, Disputed
from mcp_evals.core.options import RunOptions
from mcp_evals.core.usage import Ledger
from mcp_evals.engine.run_order import RunOrder
from mcp_evals.engine.versioning import Versioning
from mcp_evals.json_models.advice import Settled
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.operations.running.commit_baselines import shared_options
from mcp_evals.operations.running.earlier_versions import CannotRunEarlier, EarlierVersion, Today
from mcp_evals.operations.running.launching import Launcher
from mcp_evals.store import cases, runs
from mcp_evals.store.records import CaseRecord, RunRecord, RunState, TrialRecord
from mcp_evals.support.errors import EvalsError
from mcp_evals.support.storable import canonical
from mcp_evals.support.text import plural
from mcp_evals.versions.differences import code_changes
from mcp_evals.versions.taking import Watch

_IDS_SHOWN = 20


class _CutShort(EvalsError):
    """The trials could not all be made."""


def disputed_cases(
    old: Side, new: Side, pairings: Sequence[Pairing], kinds: Sequence[ChangeKind]
) -> list[Disputed]:
    found = []
    for pairing, kind in ((pairing, kind) for pairing in pairings for kind in kinds):
        positions = iter(pairing.changes[kind])
        for places in zip(positions, positions, strict=True):
            before, after = (
                cases.at(side.history, side.record.id, at)
                for side, at in zip((old, new), places, strict=True)
            )
            outputs = [{_output_of(trial) for trial in case.trials} for case in (before, after)]
            only = (min(outputs[0]), min(outputs[1])) if len(outputs[0]) == len(outputs[1]) == 1 else None
            found.append(
                Disputed(
                    after.id, 1 if kind in ("fixed", "better") else -1, kind in ("fixed", "broken"), only
                )
            )
    return found


@dataclass
class ExtraTrials:
    """They are made as runs that nobody sees, and that are removed once they are read."""

    launcher: Launcher
    today: Today
    old: Side
    run: RunRecord
    trials: int = 0
    usage: Ledger = field(default_factory=Ledger)

    def carry_out(self, disputed: Sequence[Disputed], bar: Bar, *, for_gate: bool = False) -> Settled:
        problem, is_replayed = None, settling.is_replayed(self.run)
        try:
            while not is_replayed and (chosen := settling.next_round(disputed, bar, for_gate=for_gate))[0]:
                self._round(*chosen)
        except (CannotRunEarlier, _CutShort) as reason:
            problem = str(reason)
        is_steady = is_replayed or settling.is_steady(disputed)
        kinds = settling.sort_cases(disputed, bar, is_steady=is_replayed or (is_steady and not for_gate))
        if unscored := [case for case in disputed if case.asked and len(case.pairs) * 2 < case.asked]:
            problem = problem or f"most extra trials of {plural(len(unscored), 'case')} had errors"
        if problem:
            kinds = {name: kind for name, kind in kinds.items() if kind != "flaky"}
        shown = {name for (name,) in cases.columns(self.launcher.archive.history, self.run.id, "id")}
        counts = Counter(kinds.values())
        return Settled(
            fixed=counts["fixed"],
            broken=counts["broken"],
            flaky=counts["flaky"],
            trials=self.trials,
            against=self.old.record.id,
            cost_usd=self.usage.cost,
            tokens=self.usage.tokens,
            old_passes=sum(old.passed for case in disputed for old, _ in case.pairs),
            steady=is_steady,
            cases={
                kind: [name for name in kinds if kinds[name] == kind and name in shown][:_IDS_SHOWN]
                for kind in counts
            },
            problem=problem,
        )

    def _round(self, chosen: Sequence[Disputed], count: int) -> None:
        run, ids = self.run, {case.id for case in chosen}
        # An aggregation such as PassAtK(k=3) needs its k trials.
        count = (
            max(count, run.trials) if any(one.aggregate != "Mean" for one in run.scorers.values()) else count
        )
        first = max(run.trials, self.old.record.trials) + run.state.extra_trials
        run.state.extra_trials += count
        shared = shared_options(self.today.loading.options)
        options = shared.replace(trials=count, first_trial=first, limit=None, sample=None, cases=())
        before = self._read(self._run_old(options, ids))
        after = self._read(self._run_new(options, ids))
        for case in chosen:
            case.asked += count
            case.pairs += [
                (old, new)
                for old, new in zip(before.get(case.id, ()), after.get(case.id, ()), strict=False)
                if old and new
            ]

    def _run_old(self, options: RunOptions, ids: set[str]) -> RunRecord:
        if self.old.history is not self.launcher.archive.history:
            raise _CutShort(
                "an exported baseline has no code to run again, so a new failure cannot be told from a "
                "flaky one"
            )
        version = EarlierVersion(self.launcher, self.today, self.old.record.id, self.old.record)
        made = version.run(options, RunState(tentative=True), shown=False, only=ids)
        if made.state.caveats:
            runs.delete(self.old.history, made.id)
            raise _CutShort(made.state.caveats[0])
        return made

    def _run_new(self, options: RunOptions, ids: set[str]) -> RunRecord:
        launcher, archive, own = self.launcher, self.launcher.archive, self.today.loading
        loading = replace(own, options=options.replace(flags=own.options.flags, prompts=own.options.prompts))
        versioning = Versioning(archive, Watch(archive.settings))
        order = RunOrder(
            runs.new_id(archive.history),
            self.run.eval,
            loading,
            versioning,
            RunState(tentative=True),
            only=ids,
        )
        made = launcher.launch(order, executor=launcher.isolated_executor(), shown=False)[0]
        then, now = archive.of_run(self.run), archive.of_run(made)
        if made.state.mixed or (then and now and code_changes(archive, then, now)):
            runs.delete(archive.history, made.id)
            raise _CutShort("the code was edited before the extra trials had ended")
        return made

    def _read(self, made: RunRecord) -> dict[str, list[Attempt | None]]:
        history = self.launcher.archive.history
        found = {
            case.id: [self._attempt(case, trial) for trial in case.trials]
            for case in cases.everything(history, made.id, "all")
        }
        runs.delete(history, made.id)
        self.trials += sum(map(len, found.values()))
        self.usage.add_all(made.usage)
        if made.status != "completed":
            raise _CutShort(made.message or "the extra trials were stopped")
        return found

    def _attempt(self, case: CaseRecord, trial: TrialRecord) -> Attempt | None:
        """None for a trial that says nothing about the application."""
        deciding = self.run.deciding
        if trial.harness_error or trial.skipped or (trial.error and case.marks.outage):
            return None
        if trial.error:
            return Attempt(False, dict.fromkeys(deciding, 0.0), _output_of(trial))
        scores = {name: trial.scores[name] for name in deciding if name in trial.scores}
        if any(score.error for score in scores.values()):
            return None
        values = {name: score.value for name, score in scores.items() if score.value is not None}
        return (
            Attempt(all(scores[name].passed for name in values), values, _output_of(trial))
            if values
            else None
        )


def _output_of(trial: TrialRecord) -> str:
    """With its scores, since a judge may vary where the application does not."""
    return canonical(
        [trial.output, bool(trial.error), {name: score.value for name, score in trial.scores.items()}]
    )
