"""One run from beginning to end: plan it, record it, supervise it, close it."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal

from mcp_evals.core.errors import DataError, StoreError, UsageError
from mcp_evals.core.text import listing
from mcp_evals.engine import handshake, resuming
from mcp_evals.engine.backlog import Backlog
from mcp_evals.engine.executors.base import Executor, Link
from mcp_evals.engine.git import git_state
from mcp_evals.engine.handshake import Loading, Stop
from mcp_evals.engine.protocol import Message
from mcp_evals.engine.recorder import Progress, Recorder
from mcp_evals.engine.supervisor import Supervisor
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History, explained, timestamp
from mcp_evals.store.live import Claim
from mcp_evals.store.runs import RunRecord


class CutShort(StoreError):
    """The history failed in the middle of a run."""

    exit_code = 3


@dataclass
class RunOrder:
    id: str
    eval: str
    loading: Loading
    # limit, cases, trials, timeout, concurrency, cluster_by and the gates, as the user gave them.
    options: dict[str, Any] = field(default_factory=dict)
    tags: list[str] = field(default_factory=list)
    metadata: dict[str, Any] = field(default_factory=dict)
    sweep: str | None = None
    redo: Literal["resume", "failed", "rescore"] | None = None
    source: RunRecord | None = None
    force: bool = False
    workers: int = 1
    # By the earlier runs of the same command, which share its budget.
    spent_earlier: float = 0.0


@dataclass
class Execution:
    order: RunOrder
    history: History
    # Loads and plans. It also runs the cases, unless `elsewhere` does.
    executor: Executor
    stop: Stop
    on_progress: Callable[[Progress], None] | None = None
    elsewhere: Executor | None = None

    def run(self, link: Link | None = None) -> None:
        """`link` is a worker that has already loaded the file."""
        order, claim = self.order, Claim(self.history.path, self.order.id)
        git: list[tuple[str | None, bool | None]] = []
        asking_git = threading.Thread(
            target=lambda: git.append(git_state(order.loading.settings.root)), daemon=True
        )
        asking_git.start()
        try:
            if not claim.take(wait=1):
                raise UsageError(f"Run {order.id} is still running. Wait for it, or cancel it first.")
            try:
                if link is None:
                    link = self.executor.start(order.loading.settings, order.loading.file)
                    handshake.load(link, order.loading, self.stop)
                request = self._plan_request(claim)
                planned = handshake.ask(link, request, order.loading, self.stop)
                if self.elsewhere and None in planned["index"]:
                    raise DataError(
                        "The cases cannot be pickled, so they cannot go to a cluster. Make them plain data."
                    )
                if self.elsewhere:
                    self.elsewhere.ship(order.loading.settings, planned["code"])
                asking_git.join()
                run = self._reopen(planned) if order.redo == "resume" else self._open(planned, *git[0])
                self._supervise(link, claim, request, planned, run)
            finally:
                claim.release()
        finally:
            if link:
                link.close()

    def _plan_request(self, claim: Claim) -> Message:
        order, source = self.order, self.order.source
        only, rescore = None, None
        if source and order.redo != "resume":
            order.options |= {"redo": order.redo}
        if source and (redo := order.options.get("redo")):
            origin = source["source"] if order.redo == "resume" else source["id"]
            rescore = origin if redo == "rescore" else None
            if rescore and not any(cases.counts(self.history, rescore).values()):
                raise UsageError(f"Run {rescore} has no stored outputs to score. Resume it, or run afresh.")
            if redo == "failed":
                statuses = cases.columns(self.history, origin, "id", "status")
                only = {name for name, status in statuses if status in ("failed", "errored")}
                if not only:
                    raise UsageError(f"Run {origin} has no failed or errored case to run again.")
        return {
            "type": "plan",
            "eval": order.eval,
            "options": order.options,
            "spool": str(claim.folder / "cases"),
            "only": only,
            "rescore": rescore,
            "ids": order.redo == "resume" and order.force,
        }

    def _open(self, planned: Message, commit: str | None, dirty: bool | None) -> RunRecord:
        order, loading, source = self.order, self.order.loading, self.order.source
        scope = "subset" if planned["partial"] else "all"
        if source and "failed" in (order.redo, source["scope"]):
            scope = "failed"
        in_scope = {
            name: value for name, value in planned["flags"].items() if _in_scope(name, planned["scope"])
        }
        # Rescored outputs were made by the code and flags of their source.
        made_by = source if source and order.redo == "rescore" else None
        run = {
            "id": order.id,
            "eval": order.eval,
            "file": loading.shown if loading.file.is_file() else None,
            "status": "running",
            "started_at": timestamp(),
            "duration_s": 0.0,
            "scope": scope,
            "source": source and source["id"],
            "sweep": order.sweep,
            "git_commit": commit,
            "git_dirty": dirty,
            **{
                name: planned[name]
                for name in ("total", "trials", "capability", "step", "eval_hash", "data_hash")
            },
            **{name: planned[name] for name in ("scorers", "code", "warnings")},
            "tags": list(dict.fromkeys([*planned["tags"], *order.tags])),
            "flags": made_by["flags"] if made_by else in_scope,
            "prompts": made_by["prompts"] if made_by else {},
            "metadata": planned["metadata"] | order.metadata,
            "options": order.options
            | {
                "flags": loading.flags,
                "parameters": loading.parameters,
                "cluster_by": order.options.get("cluster_by") or planned["cluster_by"],
                "eval_fail_under": planned["fail_under"],
                "transcripts": planned["transcripts"],
            },
            "usage": [],
        }
        if made_by:
            run["code"] = planned["code"] | made_by["code"] | {run["file"]: planned["eval_hash"]}
        runs.insert(self.history, run)
        return run

    def _reopen(self, planned: Message) -> RunRecord:
        run = runs.get(self.history, self.order.id)
        warnings = resuming.check_unchanged(run, planned, force=self.order.force)
        mixed = {"tentative": True, "mixed": True} if warnings else {}
        with self.history.writing():
            changes: dict[str, Any] = {name: planned[name] for name in ("eval_hash", "data_hash")}
            if planned["data_hash"] != run["data_hash"]:
                changes["total"] = resuming.realign(self.history, run, planned["ids"])
            changes |= {
                "scorers": run["scorers"] | planned["scorers"],
                "warnings": [*run["warnings"], *warnings],
                "tags": list(dict.fromkeys([*run["tags"], *self.order.tags])),
                "options": run["options"]
                | self.order.options
                | {"regression_gate": None, "comparison": None}
                | mixed,
            }
            runs.update(
                self.history,
                run["id"],
                status="running",
                message=None,
                finished_at=None,
                summary=None,
                **changes,
            )
        return run | changes

    def _supervise(
        self, link: Link, claim: Claim, request: Message, planned: Message, run: RunRecord
    ) -> None:
        order = self.order
        stored = cases.columns(self.history, order.id, "position", "status")
        suspects = run["options"].pop("suspects", [])
        backlog = Backlog(
            planned["total"], (position for position, status in stored if status != "errored"), suspects
        )
        recorder = Recorder(self.history, run, order.spent_earlier, self.on_progress)
        start = {
            "type": "start",
            "eval": order.eval,
            "plan": request,
            **{name: planned[name] for name in ("index", "data_hash", "trials", "timeout", "concurrency")},
            "identity": [
                order.eval,
                *(planned[name] for name in ("eval_hash", "code", "scorers", "flags", "trials")),
            ],
        }
        if self.elsewhere:
            link.close()
        supervisor = Supervisor(
            self.elsewhere or self.executor,
            order.loading,
            start,
            backlog,
            recorder,
            link.inbox,
            claim.folder,
            order.workers,
            self.stop,
            claim.cancel_requested,
            frozenset(suspects),
        )
        try:
            with explained(self.history.path):
                status, message = supervisor.run(None if self.elsewhere else link)
        except BaseException as error:
            with suppress(StoreError):
                failed = isinstance(error, Exception)
                recorder.close(
                    "failed" if failed else "interrupted", str(error) if failed else "It was interrupted."
                )
            if isinstance(error, StoreError):
                raise CutShort(
                    f"{error} Run {order.id} was stopped; "
                    f"its {recorder.progress.done:,} stored cases are kept, and it can be resumed."
                ) from error
            raise
        if supervisor.in_flight_at_kill:
            run["options"]["suspects"] = supervisor.in_flight_at_kill
        _review_flags(recorder, order, planned, complete=status == "completed")
        recorder.close(status, message)


def _in_scope(flag: str, scope: list[str] | None) -> bool:
    return scope is None or any(flag == name or flag.startswith(name + ".") for name in scope)


def _review_flags(recorder: Recorder, order: RunOrder, planned: Message, *, complete: bool) -> None:
    read = recorder.flags_read
    if outside := sorted(name for name in read if not _in_scope(name, planned["scope"])):
        recorder.warn(
            f"Read flags outside its scope {planned['scope']}: {listing(outside, 8)}. "
            "Add them to Eval(flags=)."
        )
        recorder.run["flags"] |= {name: planned["flags"].get(name) for name in outside}
    if complete and order.redo in (None, "failed") and not planned["transcripts"]:
        if unread := [name for name in order.loading.flags if name in planned["flags"] and name not in read]:
            recorder.warn(f"Set but never read, so without effect: {listing(unread, 8)}.")
        if unused := [name for name in order.loading.prompts if name not in recorder.run["prompts"]]:
            recorder.warn(f"The prompt {listing(unused, 8)} was never used, so its version had no effect.")
