"""Runs the evals that a request names, and reports each against its baseline."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from mcp_evals.core.errors import FlagError, NotFoundError, UsageError
from mcp_evals.core.flags import unknown_flag
from mcp_evals.core.settings import Settings
from mcp_evals.core.text import did_you_mean, listing
from mcp_evals.core.usage import Ledger
from mcp_evals.engine.execution import Execution, RunOrder
from mcp_evals.engine.executors.base import Executor
from mcp_evals.engine.handshake import LoadError, Loading, Stop, Stopped
from mcp_evals.engine.recorder import Progress
from mcp_evals.json_models.base import Problem
from mcp_evals.json_models.runs import Run, RunOutcome
from mcp_evals.operations.comparing import gates
from mcp_evals.operations.comparing.baselines import baselines_for
from mcp_evals.operations.comparing.compare import compare_sides
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.operations.history.summaries import as_run
from mcp_evals.operations.running import sweeps
from mcp_evals.operations.running.repeating import file_of
from mcp_evals.operations.running.request import RunRequest
from mcp_evals.operations.running.targets import READY_TRANSCRIPTS_FILE, Found, Survey, as_problem
from mcp_evals.operations.workspace import open_history
from mcp_evals.store import runs
from mcp_evals.store.database import History
from mcp_evals.store.runs import RunRecord

if TYPE_CHECKING:
    from mcp_evals.prompts.versions import Version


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
    request.check()
    with ExitStack() as opened:
        command = _Command(settings, request, control, opened)
        try:
            command.carry_out(given)
        except Stopped:
            command.outcome.not_run = command.outcome.not_run or request.targets or ["all"]
        return command.outcome


def _prompt_versions(settings: Settings, wanted: sweeps.Axes) -> "dict[tuple[str, str], Version]":
    if not wanted:
        return {}
    from mcp_evals.prompts.versions import find_version

    with open_history(settings) as history:
        return {
            (name, str(one)): find_version(settings, history, name, one)
            for name, listed in wanted.items()
            for one in listed
        }


class _Command:
    def __init__(self, settings: Settings, request: RunRequest, control: Control, opened: ExitStack) -> None:
        self.outcome = RunOutcome()
        self._control, self._opened = control, opened
        self._source: RunRecord | None = None
        if redo := request.redo:
            with open_history(settings) as history:
                self._source = runs.resolve(history, redo[1])
            request = request.following(self._source, redo[0])
        self._request = request
        self._settings = settings
        axes = sweeps.parse_axes(request.sweep, "sweep", "triage.model=a,b")
        if twice := [name for name in axes if name in request.flags]:
            raise FlagError(f"{listing(twice)} is both set and swept. Leave out one of the two.")
        versions = sweeps.parse_axes(request.prompts, "prompt", "support=2 or support=1,2")
        self._swept = [*axes, *(name for name, values in versions.items() if len(values) > 1)]
        if self._swept and redo:
            raise UsageError(f"{redo[0]} cannot sweep prompt versions. Name one version.")
        self._grid = sweeps.grid(axes, versions)
        self._versions = _prompt_versions(settings, versions)
        self._spent = 0.0

    def _texts(self, prompts: dict[str, str]) -> dict[str, str]:
        return {name: self._versions[name, version].content for name, version in prompts.items()}

    def carry_out(self, given: Path | None) -> None:
        request, settings, (flags, prompts) = self._request, self._settings, self._grid[0]
        budget = settings.max_cost if request.max_cost is None else request.max_cost
        first = Loading(
            settings,
            settings.root,
            flags=request.flags | flags,
            prompts=self._texts(prompts),
            use_cache=not request.no_cache,
            max_cost=budget,
            judge_model=request.judge_model,
            parameters=request.parameters,
        )
        others = [request.flags | flags for flags, _ in self._grid[1:]]
        survey = self._opened.enter_context(
            Survey(self._control.executor, first, self._control.stop, request.confined, others)
        )
        chosen = self._choose(survey, given)
        self.outcome.problems = survey.problems
        if not chosen:
            return
        if request.just_one and len(chosen) > 1:
            raise UsageError(
                f"That names several evals: {listing(found.name for found in chosen)}. Name one."
            )
        self._check_names(chosen)
        if request.parameters and any(found.file != READY_TRANSCRIPTS_FILE for found in chosen):
            raise UsageError(
                f'{listing(request.parameters)} goes with the target "transcripts" only. '
                "In an eval, pass it to Dataset.from_transcripts."
            )
        chosen = [found for found in chosen if (found.file, found.name) not in request.unchanged]
        history = self._opened.enter_context(open_history(settings, create=True))
        baselines = baselines_for(settings, history, request, [found.name for found in chosen], self._opened)
        elsewhere = self._cluster()
        lacking_case: list[Problem] = []
        for found, baseline in zip(chosen, baselines, strict=True):
            sweep = None
            for order in self._orders(history, found, first, elsewhere):
                if self._control.stop.status:
                    self.outcome.not_run.append(found.name)
                    break
                link = (
                    survey.take_link(found.file) if order.loading == replace(first, file=found.file) else None
                )
                try:
                    Execution(
                        order,
                        history,
                        self._control.executor,
                        self._control.stop,
                        self._control.on_progress,
                        elsewhere,
                    ).run(link)
                except LoadError as error:
                    # A case that is named belongs to one eval, and is no fault of the others.
                    lacks = request.cases and error.kind == "NotFoundError"
                    (lacking_case if lacks else self.outcome.problems).append(as_problem(error))
                    break
                self.outcome.runs.append(self._report(history, order, baseline))
                sweep = order.sweep
            if sweep and (ranked := sweeps.rank(history, sweep)):
                self.outcome.sweeps.append(ranked)
        if not self.outcome.runs:
            self.outcome.problems += lacking_case

    def _choose(self, survey: Survey, given: Path | None) -> list[Found]:
        request, source, root = self._request, self._source, self._settings.root
        if given:
            return survey.load(given)
        if source is None:
            return survey.select(request.targets, request.filters, request.tags)
        if request.targets and not request.resume:
            chosen = survey.select(request.targets, request.filters)
            return [found for found in chosen if found.name == source["eval"]] or chosen[:1]
        file = file_of(source, root)
        chosen = [found for found in survey.load(file) if found.name == source["eval"]]
        if not chosen and not survey.problems:
            raise NotFoundError(f"{source['file']} no longer defines the eval {source['eval']}. Run afresh.")
        return chosen

    def _check_names(self, chosen: list[Found]) -> None:
        """Refuse a flag or a gate that no chosen eval knows."""
        declared = list(dict.fromkeys(name for found in chosen for name in found.declared_flags))
        for name in self._request.flags | self._grid[0][0]:
            if name not in declared:
                raise unknown_flag(name, declared)
        defaults = [name.rpartition(":")[2] for name in self._settings.default_scorers]
        scorers = {name for found in chosen for name in found.info["scorers"] or defaults}
        for name in self._request.fail_under.keys() - scorers - {gates.EVERY_SCORER}:
            raise UsageError(
                f"fail_under names {name!r}, but the scorers are "
                f"{listing(sorted(scorers))}.{did_you_mean(name, scorers)}"
            )

    def _cluster(self) -> Executor | None:
        if not self._request.cluster:
            return None
        from mcp_evals.engine.executors.cluster import ClusterExecutor

        executor = ClusterExecutor(self._request.cluster)
        self._opened.callback(executor.close)
        return executor

    def _orders(
        self, history: History, found: Found, first: Loading, elsewhere: Executor | None
    ) -> Iterator[RunOrder]:
        request, source = self._request, self._source
        corners = []
        for flags, prompts in self._grid:
            # A flag that this eval's file does not declare would only repeat the same run.
            own = {name: value for name, value in flags.items() if name in found.declared_flags}
            if (own, prompts) not in corners:
                corners.append((own, prompts))
        swept = any(name in self._swept for name in (*corners[0][0], *corners[0][1]))
        sweep = runs.new_id(history) if swept else None
        for flags, prompts in corners:
            new_id, self._control.first_id = self._control.first_id or runs.new_id(history), None
            options = request.options() | (
                {"swept": flags | {n: v for n, v in prompts.items() if n in self._swept}} if sweep else {}
            )
            options["prompts"] = {name: self._versions[name, version].id for name, version in prompts.items()}
            if source and request.resume and source["options"].get("redo"):
                options["redo"] = source["options"]["redo"]
            yield RunOrder(
                id=source["id"] if source and request.resume else new_id,
                eval=found.name,
                loading=replace(
                    first, file=found.file, flags=request.flags | flags, prompts=self._texts(prompts)
                ),
                options=options,
                tags=request.tags,
                metadata=request.metadata,
                sweep=sweep,
                redo=request.redo[0] if request.redo else None,
                source=source,
                force=request.force,
                workers=request.workers or (elsewhere.size if elsewhere else 1),
                spent_earlier=self._spent,
            )

    def _report(self, history: History, order: RunOrder, baseline: Side | None) -> Run:
        record = runs.get(history, order.id)
        before = Ledger(order.source["usage"]).known_cost if order.source and order.redo == "resume" else 0
        self._spent += Ledger(record["usage"]).known_cost - before
        shown, gated = as_run(history, record), self._request.fail_on_regression
        if baseline is None and not self._request.baseline and not order.sweep:
            earlier = order.source if order.redo in ("failed", "rescore") else None
            earlier = earlier or runs.last_comparable(history, record, for_gate=gated)
            baseline = Side(history, earlier) if earlier else None
        if baseline and shown.cases.done and not self._control.stop.status:
            shown.comparison = compare_sides(baseline, Side(history, record), limit=4)
        if gated:
            gate = gates.regression_gate(
                shown, shown.comparison, baseline.record["scorers"] if baseline else ()
            )
            shown.gates.append(gate)
            record["options"]["regression_gate"] = gate.model_dump()
        if shown.comparison and (gated or self._request.baseline):
            # For exports, since the baseline may be a file that the history does not have.
            record["options"]["comparison"] = shown.comparison.model_dump() | {"cases": []}
        if gated or self._request.baseline:
            runs.update(history, order.id, options=record["options"])
        newest = runs.last_comparable(history, record) if order.redo == "rescore" else None
        if newest and record["source"] not in (newest["id"], newest["source"]):
            shown.warnings.append(
                f"Run {newest['id']} has newer outputs. To judge them, compare from {order.id} to that run."
            )
        return shown
