"""Puts an earlier version's files back, or takes such a restore back."""

import re
from collections.abc import Iterator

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
            today = look_at(settings.root)
            run, plan = (
                (None, _plan_undo(archive, name)) if _UNDO.fullmatch(name) else _plan(archive, today, name)
            )
            undo = restoring.carry_out(archive, today, plan)
        return Restoration(
            files=sorted(map(archive.shown, plan.wanted)),
            undo=undo,
            restored=run.id if run else name,
            left=[
                *(_other_than_files(settings, run) if run else ()),
                *(LeftAlone(name=archive.shown(file), why=why) for file, why in plan.left.items()),
            ],
        )


def _plan_undo(archive: Archive, name: str) -> restoring.Plan:
    undos = snapshots.undos(archive.history, worktree_name(archive.settings.root))
    snapshot = next(iter(undos.values()), None) if name == "undo" else undos.get(name)
    if snapshot is None:
        raise NotFoundError(f"This checkout has no {name}. Its undos, newest first: {listing(undos, 5)}.")
    return restoring.Plan(dict(archive.load(snapshot).files), {})


def _plan(archive: Archive, today: Beginning, name: str) -> tuple[RunRecord | None, restoring.Plan]:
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
    return run, restoring.plan_for(archive, today, target, latest, newest.eval)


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
