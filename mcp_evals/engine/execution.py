"""One run from beginning to end: plan it, record it, supervise it, close it."""

import queue
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from mcp_evals.core.metric import MetricRecord
from mcp_evals.core.usage import UNSEEN_MODEL, Usage
from mcp_evals.engine import handshake
from mcp_evals.engine.backlog import Backlog
from mcp_evals.engine.early_stop import EarlyStop
from mcp_evals.engine.executors.base import Executor, Link
from mcp_evals.engine.handshake import Loading, Stop
from mcp_evals.engine.recorder import Progress, Recorder
from mcp_evals.engine.run_order import RunOrder, in_flag_scope, open_run, reopen_run
from mcp_evals.engine.supervisor import Supervisor
from mcp_evals.metering.remarks import OPENINGS, VANISHED, remarks_on_calls, vanished_calls
from mcp_evals.project.file_use import FileUse
from mcp_evals.project.settings import Settings
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History, explained
from mcp_evals.store.live import Claim
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import DataError, StoreError, UsageError
from mcp_evals.support.text import listing
from mcp_evals.worker.protocol import Measure, MetricValues, Plan, Planned, Start


class CutShort(StoreError):
    """The history failed in the middle of a run."""

    exit_code = 3


@dataclass
class Execution:
    order: RunOrder
    history: History
    # Loads and plans. It also runs the cases, unless `elsewhere` does.
    executor: Executor
    stop: Stop
    on_progress: Callable[[Progress], None] | None = None
    elsewhere: Executor | None = None
    # What the run did with the project's files, once it has ended.
    files: FileUse = field(default_factory=FileUse)

    def run(self, link: Link | None = None) -> None:
        """`link` is a worker that has already loaded the file."""
        order, claim = self.order, Claim(self.history.path, self.order.id)
        try:
            if not claim.take(wait=1):
                raise UsageError(f"Run {order.id} is still running. Wait for it, or cancel it first.")
            try:
                if link is None:
                    link = self.executor.start(order.loading.settings, order.loading.file)
                    handshake.load(link, order.loading, self.stop)
                self._plan_and_run(link, claim)
            finally:
                claim.release()
        finally:
            if link:
                link.close()

    def _plan_and_run(self, link: Link, claim: Claim) -> None:
        order = self.order
        plan = self._plan_request(claim)
        planned = handshake.ask(link, plan, Planned, order.loading, self.stop)
        if order.check_plan:
            order.check_plan(planned)
        if self.elsewhere:
            if None in planned.index:
                raise DataError(
                    "The cases cannot be pickled, so they cannot go to a cluster. Make them plain data."
                )
            self.elsewhere.ship(order.loading.settings, planned.dependencies.code)
        if order.redo == "resume":
            run = reopen_run(self.history, order, planned)
        else:
            run = open_run(self.history, order, planned)
        run.state.load_s = round(link.waited_s, 3)
        self._supervise(
            link,
            claim,
            Start(plan=plan, planned=planned.replace(ids=None, files=FileUse())),
            run,
            planned.files,
        )

    def _plan_request(self, claim: Claim) -> Plan:
        order, source = self.order, self.order.source
        resuming = order.redo == "resume"
        with_ids = resuming and order.options.force
        plan = Plan(eval=order.eval, spool=claim.folder / "cases", only=order.only, with_ids=with_ids)
        if source is None:
            return plan
        # A resumed rerun or rescore goes on drawing on the run that it first drew on.
        redo, origin = (source.state.redo, source.source) if resuming else (order.redo, source.id)
        if origin and redo == "rescore":
            if not any(cases.counts(self.history, origin, "all").values()):
                raise UsageError(f"Run {origin} has no stored outputs to score. Resume it, or run afresh.")
            plan.rescore = origin
        elif origin and redo == "failed":
            statuses = cases.columns(self.history, origin, "id", "status")
            plan.only = {name for name, status in statuses if status in ("failed", "errored")}
            if not plan.only:
                raise UsageError(f"Run {origin} has no failed or errored case to run again.")
        return plan

    def _supervise(self, link: Link, claim: Claim, start: Start, run: RunRecord, files: FileUse) -> None:
        order = self.order
        stored = cases.columns(self.history, order.id, "position", "status", part="all")
        done = (position for position, status in stored if status != "errored")
        suspects = run.state.suspects
        rule = order.stopping_rule(run) if order.stopping_rule else None
        recorder = Recorder(self.history, run, files, order.spent_earlier, self.on_progress)
        if self.elsewhere:
            link.close()
        supervisor = Supervisor(
            executor=self.elsewhere or self.executor,
            loading=order.loading,
            start=start,
            backlog=Backlog(start.planned.total, done, suspects),
            recorder=recorder,
            inbox=link.inbox,
            folder=claim.folder,
            workers=order.workers,
            stop=self.stop,
            cancel_requested=claim.cancel_requested,
            killed_before=frozenset(suspects),
            early_stop=EarlyStop(rule, start.planned.total) if rule else None,
        )
        try:
            with explained(self.history.path):
                status, message = supervisor.run(None if self.elsewhere else link)
        except BaseException as error:
            with suppress(StoreError):
                if isinstance(error, Exception):
                    recorder.close("failed", str(error))
                else:
                    recorder.close("interrupted", "It was interrupted.")
            if isinstance(error, StoreError):
                raise CutShort(
                    f"{error} Run {order.id} was stopped; "
                    f"its {recorder.progress.done:,} stored cases are kept, and it can be resumed."
                ) from error
            raise
        run.state.suspects = supervisor.in_flight_at_kill
        if supervisor.stopped_early:
            run.state.stopped_early, run.scope = True, "subset"
        if status == "completed" and any(metric["kind"] == "own" for metric in run.state.metrics.values()):
            run.state.metrics = _measured(run, self.executor, order.loading, start, self.stop)
        _review_flags(recorder, order, start.planned, complete=status == "completed")
        _review_calls(self.history, recorder, order.loading.settings, is_rescore=bool(start.plan.rescore))
        self.files = recorder.files
        changed = order.versioning.close(run, self.files, start.planned.dependencies.task)
        run.warnings = [*changed, *run.warnings]
        recorder.close(status, message)


def _review_flags(recorder: Recorder, order: RunOrder, planned: Planned, *, complete: bool) -> None:
    read, declared = recorder.flags_read, planned.dependencies.flags
    if outside := sorted(name for name in read if not in_flag_scope(name, planned.flag_scope)):
        recorder.warn(
            f"Read flags outside its scope {planned.flag_scope}: {listing(outside, 8)}. "
            "Add them to Eval(flags=)."
        )
        recorder.run.flags |= {name: declared.get(name) for name in outside}
    if complete and order.redo in (None, "failed") and not planned.transcripts:
        if unread := [name for name in order.options.flags if name in declared and name not in read]:
            recorder.warn(f"Set but never read, so without effect: {listing(unread, 8)}.")
        if unused := [name for name in order.loading.prompts if name not in recorder.run.prompts]:
            recorder.warn(f"The prompt {listing(unused, 8)} was never used, so its version had no effect.")


def _review_calls(history: History, recorder: Recorder, settings: Settings, *, is_rescore: bool) -> None:
    """Add the run's remarks on its calls, and leave the cache in one file that can be copied to CI."""
    run = recorder.run
    has_cap = settings.budget(run.options.max_cost) is not None
    caps_a_task = has_cap and not is_rescore and not run.state.transcripts and _called_a_task(history, run.id)
    # A resumed run has the remarks of its first part, which no longer hold.
    run.warnings = [warning for warning in run.warnings if not warning.startswith(OPENINGS)]
    recorder.warn(*remarks_on_calls(run, caps_a_task=caps_a_task, difference=recorder.replay_difference))
    if recorder.progress.passed + recorder.progress.failed == run.total and not (
        run.state.redo or run.state.transcripts
    ):
        earlier = (one for one in runs.before(history, run) if not one.state.redo)
        if (previous := next(earlier, None)) and (warning := vanished_calls(run, previous)):
            recorder.warn(warning)
    if any(warning.startswith(VANISHED) for warning in run.warnings):
        # Nothing was paid for them, but what the task would cost without that cache is unknown.
        recorder.record([], [Usage(UNSEEN_MODEL, unpriced_cached_calls=1)])
    if run.usage:
        from mcp_evals.store.cache import Cache

        Cache.checkpoint(settings.cache_path)


def _called_a_task(history: History, run_id: str) -> bool:
    return any(
        duration is not None for (duration,) in cases.columns(history, run_id, "duration_s", part="all")
    )


def _measured(
    run: RunRecord, executor: Executor, loading: Loading, start: Start, stop: Stop
) -> dict[str, MetricRecord]:
    """The run's metrics with their results. A failure is recorded as the result, and spoils nothing else."""
    metrics = dict(run.state.metrics)
    # A worker that is given an inbox joins the run, and so in `run()` has the cases that were planned.
    link = executor.start(loading.settings, loading.file, queue.Queue())
    try:
        handshake.load(link, loading, stop)
        request = Measure(start=start, run_id=run.id, cluster_by=run.options.cluster_by)
        return metrics | handshake.ask(link, request, MetricValues, loading, stop).metrics
    except Exception as problem:
        for name, metric in metrics.items():
            if metric["kind"] == "own":
                metrics[name] = {**metric, "result": {"error": str(problem)}}
        return metrics
    finally:
        link.close()
