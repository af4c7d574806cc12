"""Puts files back in the working tree. It is the one thing of ours that writes over a user's work."""

import glob
import os
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from mcp_evals.project.checkouts import checkout_of
from mcp_evals.project.discover import matches, project_files
from mcp_evals.project.git import Tracking, git_output, worktree_name
from mcp_evals.project.root import relative
from mcp_evals.store import snapshots
from mcp_evals.store.database import explained
from mcp_evals.store.locks import FileLock
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import listing
from mcp_evals.versions.archive import Archive
from mcp_evals.versions.differences import FileChange, all_changes
from mcp_evals.versions.eval_source import split_eval_file
from mcp_evals.versions.roles import files_in
from mcp_evals.versions.secrets import looks_secret
from mcp_evals.versions.snapshot import EXECUTABLE, LINK, SUBMODULE, FileState, Snapshot
from mcp_evals.versions.taking import Beginning, source_of
from mcp_evals.versions.working_files import bytes_of

_UNDER_WAY = {
    "MERGE_HEAD": "merge",
    "rebase-merge": "rebase",
    "rebase-apply": "rebase",
    "CHERRY_PICK_HEAD": "cherry-pick",
    "REVERT_HEAD": "revert",
}


OF_THE_EVAL = "it has cases or scorers"


class RestorePlan(NamedTuple):
    # The state that each file is to have, and why others that differ stay as they are.
    wanted: dict[str, FileState]
    left: dict[str, str]


@contextmanager
def alone(archive: Archive) -> Iterator[None]:
    """Keeps a restore apart from another, and from `clean`."""
    lock = FileLock(archive.history.path.with_name(archive.history.path.name + "-restoring.lock"))
    with explained(archive.history.path):
        if not lock.acquire(wait=30):
            raise UsageError("Another restore or clean is under way. Try again when it has finished.")
    try:
        yield
    finally:
        lock.release()


def check_repository(archive: Archive) -> None:
    if checkout := checkout_of(archive.top):
        for marker, operation in _UNDER_WAY.items():
            if (checkout.git_folder / marker).exists():
                raise UsageError(
                    f"A {operation} is under way, so nothing was restored. Finish or abort it first."
                )
        if git_output(archive.top, "ls-files", "--unmerged"):
            raise UsageError("Git has unresolved conflicts, so nothing was restored. Resolve them first.")


def plan_for(
    archive: Archive, today: Beginning, target: Snapshot, latest: Snapshot, eval: str
) -> RestorePlan:
    """`latest` is of the newest run here, and tells which files the application reads now."""
    now = _as_it_is(archive, today, target, latest, eval)
    plan = RestorePlan({}, {})
    for change in all_changes(archive, target, now):
        if why := _why_left(archive, change, target, eval):
            plan.left[change.name] = why
        else:
            plan.wanted[change.name] = change.before
    for name, state in now.files.items():
        if (
            state.mode
            and state.role == "application"
            and archive.state_of(target, name, is_ignored=state.tracking == "ignored") is None
        ):
            plan.left[name] = "that version did not read it"
    _check_later_commits(archive, today, target, plan.wanted)
    return plan


def _as_it_is(archive: Archive, today: Beginning, target: Snapshot, latest: Snapshot, eval: str) -> Snapshot:
    patterns, folders = [*target.depends_on, *latest.depends_on], {*target.folders, *latest.folders}

    known = dict(today.differing)
    for snapshot in (target, latest):
        known |= {
            name: state
            for name, state in snapshot.files.items()
            if state.role != "unread" or name not in known
        }
    present = [archive.top / name for folder in folders for name in files_in(archive.top, folder)]
    for name in (
        name
        for pattern in patterns
        for name in glob.glob(pattern, root_dir=archive.settings.root, recursive=True)
    ):
        path = archive.settings.root / name
        present += project_files(path) if path.is_dir() else [path]
    unseen = {relative(archive.top, os.path.abspath(path)) for path in present} - known.keys()
    files = {}
    for name, found in today.files.hashed([*known, *unseen]).items():
        role, tracking = known.get(name, FileState()).role, _tracking(today, name, found.mode)
        if role in ("unread", "listed") and matches(archive.shown(name), patterns):
            role = "application"
        entry = today.committed.get(name)
        content = entry if entry and name not in today.differing and found.sha256 is None else found.content
        files[name] = FileState(*content, tracking=tracking, role=role)
    task = source_of(archive.top, target.eval_file, eval).task
    return target.replace(
        commit=today.commit,
        partial=today.partial,
        files=files,
        task=task or "gone",
        had_help=target.had_help or latest.had_help,
    )


def _tracking(today: Beginning, name: str, mode: str) -> Tracking:
    if name in today.differing:
        return today.differing[name].tracking
    if name in today.committed:
        return "tracked"
    return "untracked" if today.partial or not mode else "ignored"


def _why_left(archive: Archive, change: FileChange, target: Snapshot, eval: str) -> str | None:
    name, wanted, now = change.name, change.before, change.after
    if change.part in ("cases", "eval") or "shared" in (wanted.role, now.role):
        return OF_THE_EVAL
    if name == target.eval_file:
        old, today = archive.read(name, wanted), source_of(archive.top, name, eval)
        if old is not None and now.mode and split_eval_file(old, eval).rest != today.rest:
            return "its task differs, but so do its cases or scorers. Undo the task's edit by hand"
    elif "application" not in (wanted.role, now.role):
        return "neither version was seen to read it" + (
            ". If one does, name it in depends_on" if change.part == "application" else ""
        )
    if "ignored" in (wanted.tracking, now.tracking) or name.startswith("../") or os.path.isabs(name):
        return "it is ignored by git or outside the project, so only its hash is kept"
    if SUBMODULE in (wanted.mode, now.mode):
        return "it is a submodule"
    if wanted.mode and archive.read(name, wanted) is None:
        return "only its hash is kept"
    return None


def _check_later_commits(
    archive: Archive, today: Beginning, target: Snapshot, wanted: Mapping[str, FileState]
) -> None:
    """Writing over a file that was committed since would take that commit back without a word."""
    if today.partial or target.partial or target.commit == today.git.commit:
        return
    then = archive.committed(target)
    touched = [
        name
        for name, state in wanted.items()
        if (head := tuple(today.committed.get(name, ("", "")))) != state.content
        and (then is None or head != tuple(then.get(name, ("", ""))))
    ]
    if touched:
        raise UsageError(
            f"Later commits changed {listing(map(archive.shown, touched), 5)}, so nothing was restored. Take "
            "those commits back with git revert. To try that version without touching any file, use run --at."
        )


def carry_out(archive: Archive, today: Beginning, plan: RestorePlan) -> str | None:
    """The name of the undo, if anything was written. A file that the undo could not keep joins `left`."""
    top, before = archive.top, {}
    # For each file, its new bytes and those that it must still have when it is replaced.
    contents: dict[str, tuple[bytes, bytes | None]] = {}
    for name, found in today.files.hashed(plan.wanted).items():
        _check_path(archive, name)
        wanted = plan.wanted[name]
        content = archive.read(name, wanted) if wanted.mode else b""
        if content is None:
            raise UsageError(f"The kept copy of {archive.shown(name)} is gone, so nothing was restored.")
        current = bytes_of(top / name) if found.sha256 else b""
        if (found.mode == wanted.mode and found.sha256 and current == content) or not (
            found.mode or wanted.mode
        ):
            continue
        if not found.mode:
            before[name] = FileState()
        elif found.sha256 and not looks_secret(name, current):
            before[name] = FileState(*found.content, kept=archive.contents.keep(current, durably=True))
        elif name in today.committed and name not in today.differing:
            before[name] = FileState(*today.committed[name])
        else:
            plan.left[name] = "it is large or looks as if it holds a secret, so no undo could keep it"
            continue
        contents[name] = (content, current if found.sha256 else None)
    for name in plan.wanted.keys() - contents.keys():
        del plan.wanted[name]
    if not contents:
        return None
    undo = snapshots.add_undo(
        archive.history, archive.save(Snapshot(partial=True, files=before)), worktree_name(top)
    )
    for name, (content, expected) in contents.items():
        try:
            _replace(top / name, plan.wanted[name].mode, content, expected, existed=bool(before[name].mode))
        except OSError as problem:
            raise UsageError(
                f"{archive.shown(name)} could not be restored: {problem.strerror or problem}. "
                f"To take back what was written until then, restore {undo}."
            ) from None
    return undo


def _check_path(archive: Archive, name: str) -> None:
    path = archive.top / name
    above = [
        folder for folder in path.parents if folder != archive.top and folder.is_relative_to(archive.top)
    ]
    in_the_way = [one for one in above if one.is_symlink() or (one.exists() and not one.is_dir())]
    if not path.is_symlink() and path.exists() and not (path.is_file() and os.access(path, os.R_OK)):
        in_the_way.append(path)
    if in_the_way:
        raise UsageError(
            f"{archive.shown(relative(archive.top, in_the_way[0]))} is in the way of {archive.shown(name)}: "
            "it is a link, or not what that version had there. Nothing was restored. Move it aside, and try "
            "again."
        )


def _replace(path: Path, mode: str, content: bytes, expected: bytes | None, *, existed: bool) -> None:
    """In one step, so that a kill leaves either the old file or the new."""
    partial = path.with_name(".mcp-evals-restoring")
    partial.unlink(missing_ok=True)
    if mode:
        path.parent.mkdir(parents=True, exist_ok=True)
    if mode == LINK:
        os.symlink(os.fsdecode(content), partial)
    elif mode:
        _write(partial, content, like=path, executable=mode == EXECUTABLE)
    if os.path.lexists(path) != existed or (expected is not None and bytes_of(path) != expected):
        partial.unlink(missing_ok=True)
        raise OSError("it was edited at that very moment")
    if mode:
        os.replace(partial, path)
        return
    path.unlink()
    with suppress(OSError):
        path.parent.rmdir()


def _write(path: Path, content: bytes, like: Path, *, executable: bool) -> None:
    with open(path, "xb") as file:
        has_own = like.is_file() and not like.is_symlink()
        rights = stat.S_IMODE((like if has_own else path).stat().st_mode)
        os.chmod(path, rights | (rights & 0o444) >> 2 if executable else rights & ~0o111)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
