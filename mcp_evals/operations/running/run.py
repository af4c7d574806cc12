"""Runs the evals that a request names, and reports each against its baseline."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

from mcp_evals.core.flags import unknown_flag
from mcp_evals.core.option_values import EVERY_SCORER
from mcp_evals.core.usage import Ledger
from mcp_evals.engine.execution import Execution
from mcp_evals.engine.executors.base import Executor
from mcp_evals.engine.handshake import LoadError, Loading, Stop, Stopped
from mcp_evals.engine.recorder import Progress
from mcp_evals.engine.run_order import RunOrder
from mcp_evals.json_models.base import Problem
from mcp_evals.json_models.runs import RunOutcome
from mcp_evals.operations.comparing.baselines import baselines_for
from mcp_evals.operations.comparing.naming import find_run
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.operations.comparing.stopping import rule_for
from mcp_evals.operations.running import sweeps
from mcp_evals.operations.running.assessing import assess
from mcp_evals.operations.running.repeating import file_of
from mcp_evals.operations.running.request import RunRequest, building_on
from mcp_evals.operations.running.targets import READY_TRANSCRIPTS_FILE, Found, Survey, as_problem
from mcp_evals.operations.running.variants import Variant, Variants
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord, RunState
from mcp_evals.support.errors import NotFoundError, UsageError
from mcp_evals.support.redaction import register_secrets
from mcp_evals.support.text import did_you_mean, listing


@dataclass
class Control:
    """How a front steers and follows a command."""

    executor: Executor
    stop: Stop = field(default_factory=Stop)
    on_progress: Callable[[Progress], None] | None = None
    # Lets a front name the first run before it has begun.
    first_id: str | None = None


def run(settings: Settings, request: RunRequest, control: Control, given: Path | None = None) -> RunOutcome:
    """`given` is the file of the one eval that the executor already holds."""
    register_secrets(request.options.flags)
    with ExitStack() as opened:
        command = _Command(settings, request, control, opened)
        try:
            command.carry_out(given)
        except Stopped:
            command.outcome.not_run = command.outcome.not_run or request.targets or ["all"]
        return command.outcome


class _Command:
    _history: History
    _survey: Survey

    def __init__(self, settings: Settings, request: RunRequest, control: Control, opened: ExitStack) -> None:
        self.outcome = RunOutcome.model_construct()
        self._settings, self._request, self._control, self._opened = settings, request, control, opened
        self._options = request.options
        self._source: RunRecord | None = None
        if self._options.redo:
            redo, name = self._options.redo
            with open_history(settings) as history:
                self._source = find_run(settings, history, name)
            self._options = building_on(self._source, redo, self._options)
        self._variants = Variants(settings, self._options)
        self._cluster: Executor | None = None
        self._spent = 0.0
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
        self.outcome.problems = self._survey.problems
        if not chosen:
            return
        self._check_request(chosen, first)
        chosen = [found for found in chosen if (found.file, found.name) not in request.unchanged]
        self._history = self._opened.enter_context(open_history(self._settings, create=True))
        names = [found.name for found in chosen]
        baselines = baselines_for(
            self._settings, self._history, self._options.baseline, names, self._opened, request.confined
        )
        self._connect_to_cluster()
        for found, baseline in zip(chosen, baselines, strict=True):
            self._run_eval(found, baseline)
        if not self.outcome.runs:
            self.outcome.problems += self._lacking_case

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

            self._cluster = ClusterExecutor(self._options.cluster)
            self._opened.callback(self._cluster.close)

    def _run_eval(self, found: Found, baseline: Side | None) -> None:
        variants = self._variants.of_eval(found.declared_flags)
        sweep = runs.new_id(self._history) if variants[0].swept else None
        for variant in variants:
            if self._control.stop.status:
                self.outcome.not_run.append(found.name)
                break
            try:
                self._run_one(self._order(found, variant, sweep), baseline)
            except LoadError as error:
                lacks_case = self._options.cases and error.kind == "NotFoundError"
                (self._lacking_case if lacks_case else self.outcome.problems).append(as_problem(error))
                break
        if sweep and (ranked := sweeps.rank(self._history, sweep)):
            self.outcome.sweeps.append(ranked)

    def _order(self, found: Found, variant: Variant, sweep: str | None) -> RunOrder:
        new_id, self._control.first_id = self._control.first_id or runs.new_id(self._history), None
        return RunOrder(
            id=self._source.id if self._source and self._options.resume else new_id,
            eval=found.name,
            loading=self._loading(found.file, variant),
            state=RunState(swept=variant.swept, tentative=self._request.tentative),
            sweep=sweep,
            source=self._source,
            workers=self._options.workers or (self._cluster.size if self._cluster else 1),
            spent_earlier=self._spent,
        )

    def _run_one(self, order: RunOrder, baseline: Side | None) -> None:
        control, file = self._control, order.loading.file
        if self._options.stop_early:
            order.stopping_rule = lambda run: rule_for(
                self._settings.root, self._history, run, baseline, self._options
            )
        loaded_alike = order.loading == replace(self._survey.loading, file=file)
        link = self._survey.take_link(file) if loaded_alike else None
        Execution(
            order, self._history, control.executor, control.stop, control.on_progress, self._cluster
        ).run(link)
        record = runs.get(self._history, order.id)
        before = Ledger(order.source.usage).known_cost if order.source and order.redo == "resume" else 0
        self._spent += Ledger(record.usage).known_cost - before
        self.outcome.runs.append(
            assess(
                self._settings.root,
                self._history,
                record,
                self._options,
                baseline,
                stopped=bool(control.stop.status),
            )
        )
