"""Runs the evals that a request names, and reports each against its baseline.

What compares and reports runs takes longer to import than all the rest. It is imported only where it is
needed, so that the command line can load it while the cases run.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from mcp_evals.core.flags import unknown_flag
from mcp_evals.core.option_values import EVERY_SCORER
from mcp_evals.engine.executors.base import Link
from mcp_evals.engine.handshake import LoadError, Loading, Stopped
from mcp_evals.engine.run_order import RunOrder
from mcp_evals.engine.versioning import Versioning
from mcp_evals.operations.running.launching import Control, Launcher
from mcp_evals.operations.running.request import RunRequest, building_on
from mcp_evals.operations.running.targets import READY_TRANSCRIPTS_FILE, Found, Survey, as_problem, file_of
from mcp_evals.operations.running.variants import Variant, Variants
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord, RunState
from mcp_evals.support.errors import NotFoundError, UsageError
from mcp_evals.support.redaction import register_secrets
from mcp_evals.support.text import did_you_mean, listing
from mcp_evals.versions.archive import Archive
from mcp_evals.versions.taking import Watch

if TYPE_CHECKING:
    from mcp_evals.json_models.base import Problem
    from mcp_evals.json_models.comparison import Sweep
    from mcp_evals.json_models.runs import Run, RunOutcome
    from mcp_evals.operations.comparing.pairing import Side
    from mcp_evals.operations.running.earlier_versions import Today


def run(settings: Settings, request: RunRequest, control: Control, given: Path | None = None) -> RunOutcome:
    """`given` is the file of the one eval that the executor already holds."""
    register_secrets(request.options.flags)
    with ExitStack() as opened:
        command = _Command(settings, request, control, opened)
        try:
            command.carry_out(given)
        except Stopped:
            command.not_run = command.not_run or request.targets or ["all"]
    from mcp_evals.json_models.runs import RunOutcome

    return RunOutcome.model_construct(
        runs=command.runs, sweeps=command.sweeps, problems=command.problems, not_run=command.not_run
    )


class _Command:
    _history: History
    _survey: Survey
    _launcher: Launcher

    def __init__(self, settings: Settings, request: RunRequest, control: Control, opened: ExitStack) -> None:
        self.runs: list[Run] = []
        self.sweeps: list[Sweep] = []
        self.problems: list[Problem] = []
        self.not_run: list[str] = []
        self._settings, self._request, self._control, self._opened = settings, request, control, opened
        self._options = request.options
        self._source: RunRecord | None = None
        if self._options.redo:
            from mcp_evals.operations.comparing.naming import find_run

            redo, name = self._options.redo
            with open_history(settings) as history:
                self._source = find_run(settings, history, name)
            self._options = building_on(self._source, redo, self._options)
        self._variants = Variants(settings, self._options)
        self._watch: Watch | None = control.watch or Watch(settings)
        control.watch = None
        # A case that is named belongs to one eval, and is no fault of the others.
        self._lacking_case: list[Problem] = []

    def carry_out(self, given: Path | None) -> None:
        request, control = self._request, self._control
        first, *others = self._variants.all()
        self._survey = self._opened.enter_context(
            Survey(
                control.executor,
                self._loading(self._settings.root, first),
                control.stop,
                request.confined,
                [variant.options.flags for variant in others],
            )
        )
        chosen = self._choose(given)
        self.problems = self._survey.problems
        if not chosen:
            return
        self._check_request(chosen, first)
        chosen = [found for found in chosen if (found.file, found.name) not in request.unchanged]
        self._history = self._opened.enter_context(open_history(self._settings, create=True))
        self._launcher = Launcher(Archive(self._settings, self._history), control)
        if self._options.at and not request.targets:
            chosen = [found for found in chosen if self._has_version(found)] or chosen
        baselines = self._baselines(chosen)
        self._connect_to_cluster()
        for found, baseline in zip(chosen, baselines, strict=True):
            self._run_eval(found, baseline)
        if not self.runs:
            self.problems += self._lacking_case

    def _loading(self, file: Path, variant: Variant) -> Loading:
        return Loading(self._settings, file, variant.options, variant.prompt_texts)

    def _choose(self, given: Path | None) -> list[Found]:
        request, source, survey = self._request, self._source, self._survey
        if given:
            return survey.load(given)
        if source is None:
            return survey.select(request.targets, request.filters, self._options.tags)
        if request.targets and not self._options.resume:
            chosen = survey.select(request.targets, request.filters)
            return [found for found in chosen if found.name == source.eval] or chosen[:1]
        file = file_of(source, self._settings.root)
        chosen = [found for found in survey.load(file) if found.name == source.eval]
        if not chosen and not survey.problems:
            raise NotFoundError(f"{source.file} no longer defines the eval {source.eval}. Run afresh.")
        return chosen

    def _check_request(self, chosen: list[Found], first: Variant) -> None:
        """Refuse what does not fit the chosen evals, such as a flag or a gate that none of them knows."""
        options = self._options
        if self._request.just_one and len(chosen) > 1:
            raise UsageError(
                f"That names several evals: {listing(found.name for found in chosen)}. Name one."
            )
        declared = list(dict.fromkeys(name for found in chosen for name in found.declared_flags))
        for name in first.options.flags:
            if name not in declared:
                raise unknown_flag(name, declared)
        defaults = [name.rpartition(":")[2] for name in self._settings.default_scorers]
        scorers = {name for found in chosen for name in found.description.scorers or defaults}
        scorers |= {name for found in chosen for name in found.description.metrics}
        for name in options.fail_under.keys() - scorers - {EVERY_SCORER}:
            raise UsageError(
                f"fail_under names {name!r}, but the scorers are "
                f"{listing(sorted(scorers))}.{did_you_mean(name, scorers)}"
            )
        if options.parameters and any(found.file != READY_TRANSCRIPTS_FILE for found in chosen):
            raise UsageError(
                f'{listing(options.parameters)} goes with the target "transcripts" only. '
                "In an eval, pass it to Dataset.from_transcripts."
            )

    def _connect_to_cluster(self) -> None:
        if self._options.cluster:
            from mcp_evals.engine.executors.cluster import ClusterExecutor

            self._launcher.cluster = cluster = ClusterExecutor(self._options.cluster)
            self._opened.callback(cluster.close)

    def _has_version(self, found: Found) -> bool:
        """A run's id belongs to one eval, and a commit to all."""
        from mcp_evals.operations.comparing.naming import run_or_commit

        there = run_or_commit(self._launcher.archive, self._options.at or "", of_eval=found.name)
        return isinstance(there, str) or there.eval == found.name

    def _baselines(self, chosen: list[Found]) -> Sequence[Side | str | None]:
        """A branch or commit is left as that commit, since it may have to be run first."""
        if not (name := self._options.baseline):
            return [None] * len(chosen)
        from mcp_evals.operations.comparing.baselines import baselines_for
        from mcp_evals.operations.comparing.naming import run_or_commit

        with suppress(NotFoundError):
            if isinstance(commit := run_or_commit(self._launcher.archive, name), str):
                return [commit] * len(chosen)
        evals = [found.name for found in chosen]
        return baselines_for(self._settings, self._history, name, evals, self._opened, self._request.confined)

    def _run_eval(self, found: Found, baseline: Side | str | None) -> None:
        variants = self._variants.of_eval(found.declared_flags)
        sweep = runs.new_id(self._history) if variants[0].swept else None
        said = None
        for variant in variants:
            if self._control.stop.status:
                self.not_run.append(found.name)
                break
            loading = self._loading(found.file, variant)
            today = cache(partial(self._today, loading, found))
            try:
                if isinstance(baseline, str):
                    from mcp_evals.operations.running.commit_baselines import baseline_at

                    baseline, said = baseline_at(self._launcher, baseline, loading, found.name)
                    self._watch = None
                unchanged = self._last_if_unchanged(today) if self._options.settle else None
                if self._options.at:
                    record = self._run_earlier(found, loading)
                else:
                    record = unchanged or self._run_one(found, loading, variant, sweep, baseline)
                from mcp_evals.operations.running.assessing import Assessment

                shown = Assessment(self._launcher, record, self._options, today).carry_out(
                    baseline, is_new=not unchanged
                )
            except LoadError as error:
                lacks_case = self._options.cases and error.kind == "NotFoundError"
                (self._lacking_case if lacks_case else self.problems).append(as_problem(error))
                break
            shown.warnings[:0] = filter(None, [said])
            self.runs.append(shown)
        if sweep:
            from mcp_evals.operations.running.sweeps import rank

            self.sweeps += filter(None, [rank(self._history, sweep)])

    def _today(self, loading: Loading, found: Found, link: Link | None = None) -> Today:
        from mcp_evals.operations.running.earlier_versions import Today

        return Today(self._launcher, loading, found.name, link, watch=self._watch)

    def _last_if_unchanged(self, today: Callable[[], Today]) -> RunRecord | None:
        """To settle the run that was just made, there is no need to run all of its cases again."""
        if self._options.resume or not self._control.executor.isolated:
            return None
        last = today().last
        if last and last.state.replays and self._options.no_cache:
            return None
        return (
            last if last and last.state.advice and last.scope == "all" and today().is_as_for(last) else None
        )

    def _link_for(self, loading: Loading) -> Link | None:
        loaded_alike = loading == replace(self._survey.loading, file=loading.file)
        return self._survey.take_link(loading.file) if loaded_alike else None

    def _run_earlier(self, found: Found, loading: Loading) -> RunRecord:
        from mcp_evals.operations.comparing.naming import run_or_commit
        from mcp_evals.operations.running.earlier_versions import EarlierVersion

        name = self._options.at or ""
        there = run_or_commit(self._launcher.archive, name, of_eval=found.name, whole=True)
        today = self._today(loading, found, self._link_for(loading))
        return EarlierVersion(self._launcher, today, name, there).run(loading.options)

    def _run_one(
        self, found: Found, loading: Loading, variant: Variant, sweep: str | None, baseline: Side | None
    ) -> RunRecord:
        launcher, options = self._launcher, self._options
        watch, self._watch = self._watch or Watch(self._settings), None
        order = RunOrder(
            id=self._source.id if self._source and options.resume else launcher.new_id(),
            eval=found.name,
            loading=loading,
            versioning=Versioning(launcher.archive, watch),
            state=RunState(
                swept=variant.swept,
                sweep_size=len(self._variants.of_eval(found.declared_flags)) if sweep else None,
                tentative=self._request.tentative,
                in_process=not self._control.executor.isolated,
            ),
            sweep=sweep,
            source=self._source,
            workers=options.workers or (launcher.cluster.size if launcher.cluster else 1),
        )
        if options.stop_early:
            from mcp_evals.operations.comparing.stopping import rule_for

            order.stopping_rule = lambda run: rule_for(launcher.archive, run, baseline, options)
        record = launcher.launch(order, self._link_for(loading))[0]
        defaults = {name: flag.default for name, flag in self._survey.flags.items()}
        record.state.overridden = [
            name
            for name in record.options.flags
            if name in record.flags and record.flags[name] != defaults.get(name)
        ]
        return record
