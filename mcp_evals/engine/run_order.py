"""One run to carry out, and the record that it begins with."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path

from mcp_evals.core.options import Redo, RunOptions
from mcp_evals.engine.early_stop import StoppingRule
from mcp_evals.engine.handshake import BUILT_IN, Loading
from mcp_evals.engine.versioning import Versioning
from mcp_evals.project.git import GitState
from mcp_evals.project.root import package_folder, relative
from mcp_evals.store import cases, runs
from mcp_evals.store.database import History, timestamp
from mcp_evals.store.records import RunRecord, RunState, Scope
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import listing
from mcp_evals.worker.dependencies import Dependencies, edited_files, environment_changes
from mcp_evals.worker.protocol import Planned


@dataclass
class RunOrder:
    """All that the engine needs in order to carry out one run."""

    id: str
    eval: str
    loading: Loading
    versioning: Versioning
    state: RunState = field(default_factory=RunState)
    sweep: str | None = None
    # The run that `options.redo` names.
    source: RunRecord | None = None
    workers: int = 1
    # By the earlier runs of the same command, which share its budget.
    spent_earlier: float = 0.0
    # For `stop_early`. It is asked once the run is in the history, and gives None if there is no baseline.
    stopping_rule: Callable[[RunRecord], StoppingRule | None] | None = None
    # The ids of the only cases to run.
    only: Collection[str] | None = None
    # It raises if the eval, as it was loaded, must not be run.
    check_plan: Callable[[Planned], None] | None = None

    @property
    def options(self) -> RunOptions:
        return self.loading.options

    @property
    def redo(self) -> Redo | None:
        return self.options.redo[0] if self.options.redo else None


def in_flag_scope(flag: str, scope: list[str] | None) -> bool:
    """Whether `Eval(flags=)` covers the flag. None covers every flag."""
    return scope is None or any(flag == name or flag.startswith(name + ".") for name in scope)


def open_run(history: History, order: RunOrder, planned: Planned) -> RunRecord:
    """Add a new run to the history."""
    options, source, now = order.options, order.source, planned.dependencies
    git = order.versioning.beginning().git
    if source and order.redo == "rescore":
        then = source.state
        git = GitState(
            source.git_commit, source.git_dirty, then.git_branch, then.git_edited, then.git_worktree
        )
    root = order.loading.settings.root
    package = root if order.loading.shown == BUILT_IN else package_folder(order.loading.file, root)
    run = RunRecord(
        id=order.id,
        eval=order.eval,
        file=order.loading.shown if order.loading.file.is_file() else None,
        status="running",
        started_at=timestamp(),
        total=planned.total,
        trials=planned.trials,
        scope=_scope(order, planned),
        source=source.id if source else None,
        sweep=order.sweep,
        capability=planned.capability,
        step=planned.step,
        git_commit=git.commit,
        git_dirty=git.dirty,
        eval_hash=now.eval_hash,
        data_hash=planned.data_hash,
        note=options.note,
        tags=list(dict.fromkeys([*planned.tags, *options.tags])),
        flags={name: value for name, value in now.flags.items() if in_flag_scope(name, planned.flag_scope)},
        metadata={**planned.metadata, **options.metadata},
        scorers=now.scorers,
        code=now.code,
        options=options.replace(cluster_by=options.cluster_by or planned.cluster_by).stored(),
        state=order.state.replace(
            redo=order.redo,
            eval_fail_under=planned.fail_under,
            transcripts=planned.transcripts,
            holdout=planned.holdout,
            metrics=planned.metrics,
            goal=planned.goal,
            diagnostics=planned.diagnostics,
            by_trials=planned.by_trials,
            of_output=planned.of_output,
            own_scorers=planned.own_scorers,
            criteria=planned.criteria,
            replays=_replays(order, planned),
            available=planned.available,
            held_out=planned.held_out,
            git_branch=git.branch,
            git_edited=git.edited,
            git_worktree=git.worktree,
            depends_on=now.depends_on,
            settings=now.settings,
            python=now.python,
            packages=now.packages,
            dotenv=now.dotenv,
            folder=now.folder,
            outside_of=None if package == root else relative(root, package),
        ),
        warnings=[*filter(None, [git.problem]), *planned.warnings, *_unread_files(root, package)],
    )
    if source and order.redo == "rescore":
        # The outputs were made by the code and flags of their source. Only the eval file is today's.
        run.flags, run.prompts, run.code = source.flags, source.prompts, now.code | source.code
        run.state.dotenv, run.state.folder = source.state.dotenv, source.state.folder
        if run.file and now.eval_hash:
            run.code[run.file] = now.eval_hash
        run.version, run.snapshot = source.version, source.snapshot
        run.state.at, run.state.caveats, run.state.in_process = (
            source.state.at,
            source.state.caveats,
            source.state.in_process,
        )
    else:
        order.versioning.open(run, planned.files)
    runs.insert(history, run)
    return run


def _replays(order: RunOrder, planned: Planned) -> bool:
    options = order.options
    by_default = order.loading.settings.replay if planned.replays is None else planned.replays
    return not options.no_cache and (options.replay or options.replay_only or by_default)


def _unread_files(root: Path, package: Path) -> list[str]:
    """A warning if the eval's package has files that count only for a run from inside it."""
    unread = [name for name in (".env", "mcp-evals.toml") if package != root and (package / name).is_file()]
    if not unread:
        return []
    name = relative(root, package)
    return [
        f"This run did not read the {' or '.join(unread)} of {name}. "
        f"To do so, run from that folder, or with --project {name}."
    ]


def _scope(order: RunOrder, planned: Planned) -> Scope:
    if order.source and "failed" in (order.redo, order.source.scope):
        return "failed"
    return "subset" if planned.partial else "all"


def reopen_run(history: History, order: RunOrder, planned: Planned) -> RunRecord:
    """Mark a stored run as running again."""
    run = runs.get(history, order.id)
    order.versioning.reopen(run)
    now = planned.dependencies.with_files_of(Dependencies.of_run(run), order.loading.settings.root)
    warnings = check_unchanged(run, now, planned.data_hash, force=order.options.force)
    with history.writing():
        if planned.ids is not None and planned.data_hash != run.data_hash:
            run.total = _realign(history, run, planned.ids)
        run.status, run.message, run.finished_at = "running", None, None
        run.eval_hash, run.data_hash = now.eval_hash, planned.data_hash
        if run.state.stopped_early:
            run.scope = _scope(order, planned)
        run.scorers |= now.scorers
        run.warnings += warnings
        run.note = order.options.note or run.note
        run.tags = list(dict.fromkeys([*run.tags, *order.options.tags]))
        run.options = run.options.replace(**order.options.stored().to_json()).replace(stop_early=False)
        run.state = run.state.replace(
            regression_gate=None,
            other_gates=(),
            advice=None,
            settling=None,
            settled_gains=None,
            comparison=None,
            metrics=planned.metrics,
            goal=planned.goal,
            diagnostics=planned.diagnostics,
            criteria=planned.criteria,
            stopped_early=False,
            held_out=planned.held_out,
            mixed=run.state.mixed or bool(warnings),
        )
        runs.save(
            history,
            run,
            *("status", "message", "finished_at", "total", "scope", "eval_hash", "data_hash"),
            *("note", "scorers", "warnings", "tags", "options", "state"),
        )
    return run


def check_unchanged(run: RunRecord, now: Dependencies, data_hash: str, *, force: bool) -> list[str]:
    """Refuse to mix results of two different evals. Returns warnings about what is allowed to differ."""
    is_same = {
        "the eval file": run.eval_hash == now.eval_hash,
        "the data": run.data_hash == data_hash,
        "the scorers": run.scorers == now.scorers,
        "the flags": all(now.flags.get(name) == value for name, value in run.flags.items()),
    }
    changed = [name for name, same in is_same.items() if not same]
    if changed and not force:
        raise UsageError(
            f"Run {run.id} cannot be resumed: {' and '.join(changed)} changed since it began. "
            "Run afresh, or use force to mix old and new results."
        )
    then = Dependencies.of_run(run)
    if differing := changed or [*edited_files(then, now), *environment_changes(then, now)]:
        return [f"Resumed after a change to {listing(differing, 5)}: its cases ran on different versions."]
    return []


def _realign(history: History, run: RunRecord, ids: list[str]) -> int:
    """Move stored cases to their places in changed data, and return the new total.

    Cases that have left the data are kept, after the others.
    """
    places = {name: position for position, name in enumerate(ids)}
    stored = list(cases.columns(history, run.id, "position", "id", part="all"))
    cases.reposition(history, run.id, {old: places.setdefault(name, len(places)) for old, name in stored})
    return len(places)
