"""Puts an earlier version's files back, or takes such a restore back."""

import re
from collections.abc import Iterator

from mcp_evals.analysis.credit import changed_scorers
from mcp_evals.json_models.versions import LeftAlone, Restoration
from mcp_evals.operations.comparing.naming import run_or_commit
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.git import worktree_name
from mcp_evals.project.settings import Settings
from mcp_evals.store import runs, snapshots
from mcp_evals.store.records import RunRecord
from mcp_evals.support.errors import NotFoundError, UsageError
from mcp_evals.support.text import listing, show
from mcp_evals.versions import restoring
from mcp_evals.versions.archive import Archive
from mcp_evals.versions.differences import of_commit
from mcp_evals.versions.taking import Beginning, look_at
from mcp_evals.worker.dependencies import changed, result_settings

_UNDO = re.compile(r"undo(?:-[0-9a-f]+)?")


def restore(settings: Settings, name: str) -> Restoration:
    """`name` is any name of a run, a commit, or an undo. `undo` alone is the newest."""
    if not name.strip():
        raise UsageError("Name what to restore: best, a run's id, or the undo of an earlier restore.")
    with open_history(settings) as history:
        if not history.exists:
            raise NotFoundError(f"{history.path} holds no runs yet, so there is nothing to restore.")
        archive, worktree = Archive(settings, history), worktree_name(settings.root)
        for live in runs.search(history, status="running")[0]:
            if live.state.git_worktree == worktree:
                raise UsageError(
                    f"Run {live.id} is still running, so nothing was restored. Wait for it, or cancel it."
                )
        with restoring.alone(archive):
            restoring.check_repository(archive)
            today = look_at(settings)
            run, plan = (
                (None, _plan_undo(archive, name)) if _UNDO.fullmatch(name) else _plan(archive, today, name)
            )
            undo = restoring.carry_out(archive, today, plan)
        return Restoration(
            files=sorted(map(archive.shown, plan.wanted)),
            removed=sorted(archive.shown(file) for file, state in plan.wanted.items() if not state.mode),
            undo=undo,
            restored=run.id if run else name,
            warnings=[
                *(_measure_restored(archive, run, plan) if run and undo else ()),
                *_unseen_files(archive, run),
            ],
            left=[
                *(_other_than_files(settings, run) if run else ()),
                *(LeftAlone(name=archive.shown(file), why=why) for file, why in plan.left.items()),
            ],
        )


def _plan_undo(archive: Archive, name: str) -> restoring.RestorePlan:
    undos = snapshots.undos(archive.history, worktree_name(archive.settings.root))
    snapshot = next(iter(undos.values()), None) if name == "undo" else undos.get(name)
    if snapshot is None:
        raise NotFoundError(f"This checkout has no {name}. Its undos, newest first: {listing(undos, 5)}.")
    return restoring.RestorePlan(dict(archive.load(snapshot).files), {})


def _plan(archive: Archive, today: Beginning, name: str) -> tuple[RunRecord | None, restoring.RestorePlan]:
    found = run_or_commit(archive, name)
    run = found if isinstance(found, RunRecord) else None
    if run and (run.snapshot is None or run.state.mixed):
        why = "ran on several versions of the code" if run.snapshot else "is from before there were versions"
        raise UsageError(
            f"Run {run.id} {why}, so its files cannot be restored. Name another run, or a commit."
        )
    here = (
        one
        for one in runs.with_snapshot(archive.history, run.eval if run else "")
        if not one.state.at and one.state.git_worktree == today.git.worktree
    )
    newest = next(here, run)
    if newest is None or (latest := archive.of_run(newest)) is None:
        raise NotFoundError("No run has told yet which files the application reads. Run an eval first.")
    target = (run and archive.of_run(run)) or of_commit(archive, str(found), latest, newest.eval)
    plan = restoring.plan_for(archive, today, target, latest, newest.eval)
    for file in plan.wanted.keys() & _files_of_other_evals(archive, newest.eval):
        if not plan.wanted[file].mode:
            del plan.wanted[file]
            plan.left[file] = restoring.OF_THE_EVAL
    return run, plan


def _files_of_other_evals(archive: Archive, eval: str) -> set[str]:
    newest = (
        next(runs.with_snapshot(archive.history, name), None)
        for name in runs.eval_names(archive.history)
        if name != eval
    )
    taken = filter(None, (archive.of_run(run) for run in newest if run))
    return {
        name
        for one in taken
        for name, state in one.files.items()
        if state.role in ("cases", "eval", "shared")
    }


def _measure_restored(archive: Archive, run: RunRecord, plan: restoring.RestorePlan) -> Iterator[str]:
    """Cases and scorers that stand in the application's own files go back with them."""
    newest = next((one for one in runs.with_snapshot(archive.history, run.eval) if not one.state.at), run)
    changed_since = [f"the scorer {name}" for name in changed_scorers(run, newest)]
    if run.scope == newest.scope == "all" and run.data_hash != newest.data_hash:
        changed_since.append("the cases")
    if (
        changed_since
        and restoring.OF_THE_EVAL not in plan.left.values()
        and newest.file
        and archive.from_top(newest.file) not in plan.left
    ):
        yield (
            f"This may have taken back a change to {listing(changed_since, 3)} too, which these files seem "
            "to hold."
        )


def _unseen_files(archive: Archive, run: RunRecord | None) -> Iterator[str]:
    snapshot = archive.of_run(run) if run else None
    if snapshot and snapshot.partial and snapshot.had_help:
        yield (
            "Without git, a file that only another program reads is not restored. Name such files in "
            "depends_on."
        )


def _other_than_files(settings: Settings, run: RunRecord) -> Iterator[LeftAlone]:
    for name, value in run.options.flags.items():
        yield LeftAlone(
            name=f"flag {name}={show(value, 60)}",
            why="that run was given it. Pass it again, or make it the default",
        )
    for prompt in run.options.prompts:
        yield LeftAlone(name=f"prompt {prompt}", why="that run was given it. Pass it again, or promote it")
    for setting in changed("setting", run.state.settings, result_settings(settings)):
        yield LeftAlone(name=f"setting {setting.name}", why=f"it was {show(setting.before, 60)}")
