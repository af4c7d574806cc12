"""Which files differ between two snapshots, of those that may count for either."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from mcp_evals.versions.archive import Archive
from mcp_evals.versions.eval_source import split_eval_file
from mcp_evals.versions.snapshot import FileState, Snapshot

# Whose change it is. `none` is for a file that neither run can have read.
Part = Literal["application", "eval", "cases", "none"]


class FileChange(NamedTuple):
    name: str
    before: FileState
    after: FileState
    part: Part


def all_changes(archive: Archive, old: Snapshot, new: Snapshot) -> Iterator[FileChange]:
    """By name. Outputs are left out, and so is a file of which one snapshot knows nothing."""
    names = old.files.keys() | new.files.keys()
    if old.commit != new.commit:
        committed = archive.committed(old), archive.committed(new)
        if committed[0] is not None and committed[1] is not None:
            names |= {name for name, _ in committed[0].items() ^ committed[1].items()}
    for name in sorted(names):
        known = [state for state in (old.files.get(name), new.files.get(name)) if state]
        is_ignored = any(state.tracking == "ignored" for state in known)
        before, after = (archive.state_of(one, name, is_ignored=is_ignored) for one in (old, new))
        if before and after and before.content != after.content and "output" not in (before.role, after.role):
            yield FileChange(name, before, after, _part(old, new, name, before, after))


def _part(old: Snapshot, new: Snapshot, name: str, before: FileState, after: FileState) -> Part:
    roles = before.role, after.role
    if name in (old.eval_file, new.eval_file):
        return "application" if old.task and new.task and old.task != new.task else "eval"
    if "application" in roles or "shared" in roles:
        return "application"
    if "cases" in roles or "eval" in roles:
        return "cases" if "cases" in roles else "eval"
    # A file counts by how git treated it where it existed.
    having = [one for one, state in ((old, before), (new, after)) if state.mode]
    by_either = (one.replace(files=side.files).counts(name) for one in (old, new) for side in having)
    return "application" if any(by_either) else "none"


def code_changes(archive: Archive, old: Snapshot, new: Snapshot) -> list[FileChange]:
    return [change for change in all_changes(archive, old, new) if change.part == "application"]


def of_commit(archive: Archive, commit: str, like: Snapshot, eval: str) -> Snapshot:
    """A commit as a snapshot. `like` says which file is the eval's."""
    snapshot = Snapshot(commit=commit, eval_file=like.eval_file)
    state = archive.state_of(snapshot, like.eval_file) if like.eval_file else None
    if like.eval_file and state and state.mode:
        if state.content == like.files.get(like.eval_file, FileState()).content:
            snapshot.task = like.task
        else:
            source = archive.read(like.eval_file, state) or b""
            today = archive.read(like.eval_file, like.files.get(like.eval_file, FileState())) or b""
            # An eval that the commit does not have yet has no task there to differ from today's.
            is_new = eval.encode() not in source and eval.encode() in today
            snapshot.task = None if is_new else split_eval_file(source, eval).task
    return snapshot


def holds(archive: Archive, commit: str, snapshot: Snapshot, eval: str) -> bool:
    """Whether the commit has the application as the snapshot has it."""
    committed = of_commit(archive, commit, snapshot, eval)
    if archive.committed(committed) is None or (archive.committed(snapshot) is None and snapshot.had_help):
        return False
    # A stray file that nothing is known to have read need not have been committed.
    return all(
        change.before.tracking == "untracked" and change.before.role == "unread" and not change.after.mode
        for change in code_changes(archive, snapshot, committed)
    )
