"""Takes down the project's files before a run, and checks them once it is known which it used."""

import hashlib
import os
import posixpath
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mcp_evals.project.checkouts import checkout_of
from mcp_evals.project.file_use import FileUse
from mcp_evals.project.git import Entry, GitState, Tracking, files_of, git_state, is_litter
from mcp_evals.project.root import dotenv_files, monorepo_root
from mcp_evals.project.settings import Settings
from mcp_evals.versions import known_hashes
from mcp_evals.versions.archive import Archive
from mcp_evals.versions.contents import Contents
from mcp_evals.versions.eval_source import EvalSource, split_eval_file
from mcp_evals.versions.known_hashes import Hashed
from mcp_evals.versions.roles import roles_of
from mcp_evals.versions.secrets import looks_secret
from mcp_evals.versions.snapshot import COUNTING, SOURCE_SUFFIXES, FileState, Role, Snapshot, is_clutter
from mcp_evals.versions.working_files import WorkingFiles, bytes_of

# A program's own files, as opposed to those in which it may keep notes.
_AUTHORED_SUFFIXES = SOURCE_SUFFIXES | {".md", ".yaml", ".yml", ".toml", ".prompt", ".j2", ".jinja"}
# Hashing less than this takes too little time to be worth saving for the next command.
_SLOW_TO_HASH_BYTES = 4_000_000


class Beginning(NamedTuple):
    """A folder as it was before the code in it was loaded."""

    git: GitState
    partial: bool
    committed: Mapping[str, Entry]
    files: WorkingFiles
    # The files that differ from the commit.
    differing: Mapping[str, FileState]
    at_ns: int
    commit: str | None = None
    # It is a copy of an earlier version, and `git` is about the project itself.
    is_copy: bool = False


def look_at(settings: Settings) -> Beginning:
    at_ns, root = time.time_ns(), settings.root
    top, git, checkout = monorepo_root(root), git_state(root), checkout_of(root)
    committed = (files_of(top, git.commit) if git.commit else None) or {}
    changes = {
        name.rstrip("/"): how
        for name, how in (git.changes or {}).items()
        if not (is_litter(name) if how == "tracked" else is_clutter(name))
    }
    inside = "" if root == top else root.relative_to(top).as_posix() + "/"
    # A repository that ignores the whole project, or that is a home folder, says nothing about it.
    partial = (
        git.changes is None
        or checkout is None
        or checkout.folder != top
        or not any(name.startswith(inside) for name in (*changes, *committed))
    )
    if partial:
        return Beginning(git, True, {}, WorkingFiles(top, None, {}, has_git=False), {}, at_ns)
    files = WorkingFiles(top, git.commit, committed, has_git=True)
    contents = Contents(settings.store_path)
    known_hashes.load(contents)
    differing = {
        name: FileState(*now.content, tracking=changes[name]) for name, now in files.hashed(changes).items()
    }
    if files.bytes_read > _SLOW_TO_HASH_BYTES:
        known_hashes.save(contents, map(files.path_of, changes))
    return Beginning(git, False, committed, files, differing, at_ns, git.commit)


class Watch:
    """Git works while the eval loads."""

    def __init__(self, settings: Settings) -> None:
        self._found: list[Beginning] = []
        self._settings = settings
        self._thread = threading.Thread(target=lambda: self._found.append(look_at(settings)), daemon=True)
        self._thread.start()

    def __call__(self) -> Beginning:
        self._thread.join()
        return self._found[0] if self._found else look_at(self._settings)


class Subject(NamedTuple):
    """The eval whose files are taken down. Its file is named from the project's root."""

    name: str
    file: str | None
    depends_on: tuple[str, ...] = ()


class Taken(NamedTuple):
    snapshot: Snapshot
    # The files that changed while the run was under way.
    changed: list[str]


def take(
    archive: Archive,
    began: Beginning,
    subject: Subject,
    use: FileUse,
    earlier: Snapshot | None = None,
    *,
    has_ended: bool = False,
) -> Taken:
    """`earlier` is of the same eval's last run, which knows of outputs that this one has not written."""
    top = began.files.top
    eval_file = archive.from_top(subject.file) if subject.file else None
    source = source_of(top, eval_file, subject.name)
    roles, folders, presumed = roles_of(use, began.files, archive.from_top, eval_file, source)
    rewritten = _rewritten_inputs(archive, began, use)
    roles |= dict.fromkeys([*rewritten, *_committed_dotenv(archive, began)], "application")
    for name, state in earlier.files.items() if earlier else ():
        if state.role == "output" and name in began.differing and name not in roles:
            roles[name] = "output"
    moved = _moved_meanwhile(archive, began) if has_ended and use.commands and not began.is_copy else {}
    # Cases that git lacks are hashed, or a folder that holds them would seem to have been without them.
    unhashed = {
        name
        for name, role in roles.items()
        if (role == "output" or (role == "cases" and name in began.committed)) and name not in began.differing
    }
    now = began.files.hashed((roles.keys() - unhashed) | began.differing.keys() | moved.keys())
    first_read = {archive.from_top(name): digest for name, digest in use.hashes.items()}
    changed = set(map(archive.from_top, use.edited))
    files = {
        name: FileState(*began.committed[name], role=roles[name])
        for name in unhashed & began.committed.keys()
    }
    files |= {
        name: FileState(role="output", tracking="untracked")
        for name in unhashed - files.keys()
        if roles[name] == "output" and (top / name).exists()
    }
    for name, found in now.items():
        before = _state_before(began, name, found, moved.get(name, "ignored"))
        if name not in began.differing and (found.id == before.id or (found.mode and found.sha256 is None)):
            # Git saw no change. Only a large file's id, or an executable bit that git ignores, differs.
            found = found._replace(mode=before.mode, id=before.id)
        role: Role = roles.get(name, "unread")
        was_read_otherwise = name in first_read and found.short not in (None, first_read[name])
        was_touched = (
            name in presumed and _is_known_only_now(began, name) and _modified_ns(began, name) > began.at_ns
        )
        if (
            found.content != before.content
            or was_touched
            or was_read_otherwise
            or (name in first_read and not found.mode)
        ):
            if (name in presumed or (role == "unread" and name in moved)) and _is_programs_output(
                name, before
            ):
                role = "output"
            elif role in COUNTING or name == eval_file or (name in moved and role == "unread"):
                changed.add(name)
        is_worth_keeping = role in ("application", "shared", "eval") or (
            before.tracking == "tracked" and role in ("listed", "unread") and name in began.differing
        )
        kept = (
            _kept(archive, began.files, name, found)
            if is_worth_keeping and before.tracking != "ignored" and found.content == before.content
            else None
        )
        files[name] = before._replace(role=role, kept=kept or before.kept)
    snapshot = Snapshot(
        commit=None if began.partial else began.commit,
        partial=began.partial,
        files=files,
        folders=folders,
        depends_on=list(subject.depends_on),
        eval_file=eval_file,
        task=source.task,
        had_help=use.had_help,
    )
    return Taken(snapshot, sorted(map(archive.shown, changed - rewritten)))


def _rewritten_inputs(archive: Archive, began: Beginning, use: FileUse) -> set[str]:
    """Files that were read and then written, unless they look like a cache: unknown to git, and changed."""
    then = {archive.from_top(name): digest for name, digest in use.rewritten.items()}
    return {
        name
        for name, now in began.files.hashed(then).items()
        if name in began.committed or now.short == then[name]
    }


def _committed_dotenv(archive: Archive, began: Beginning) -> list[str]:
    """We read it for the application, so no worker sees that. One with local edits is taken to hold keys."""
    return [
        name
        for name in dotenv_files(archive.settings.root)
        if name in began.committed
        and name not in began.differing
        and not os.path.islink(began.files.path_of(name))
    ]


def source_of(top: Path, eval_file: str | None, name: str) -> EvalSource:
    with suppress(OSError):
        return split_eval_file((top / (eval_file or "")).read_bytes(), name)
    return EvalSource("")


def _state_before(began: Beginning, name: str, now: Hashed, tracking: Tracking) -> FileState:
    if state := began.differing.get(name):
        return state
    if entry := began.committed.get(name):
        return FileState(*entry)
    if tracking != "ignored":
        return FileState(tracking=tracking)
    is_outside = name.startswith("../") or posixpath.isabs(name) or name[1:3] == ":/"
    return FileState(*now.content, tracking="untracked" if began.partial and not is_outside else "ignored")


def _is_known_only_now(began: Beginning, name: str) -> bool:
    return name not in began.committed and name not in began.differing


def _modified_ns(began: Beginning, name: str) -> int:
    try:
        return os.stat(began.files.path_of(name)).st_mtime_ns
    except OSError:
        return 0


def _moved_meanwhile(archive: Archive, began: Beginning) -> dict[str, Tracking]:
    """The files that have changed since the beginning, which a program may have read or written."""
    end = look_at(archive.settings)
    if end.partial or began.partial:
        return {}
    before = {name: state.content for name, state in began.differing.items()}
    return {
        name: state.tracking
        for name, state in end.differing.items()
        if state.content != before.get(name, began.committed.get(name))
    }


def _is_programs_output(name: str, before: FileState) -> bool:
    """Whether a file that changed during the run was written by its program, and not by a person."""
    suffix = posixpath.splitext(name)[1]
    if suffix in (".log", ".db", ".sqlite", ".sqlite3"):
        return True
    return before.tracking != "tracked" and (not before.mode or suffix not in _AUTHORED_SUFFIXES)


def _kept(archive: Archive, files: WorkingFiles, name: str, found: Hashed) -> str | None:
    if found.sha256 is None:
        return None
    if archive.contents.has(found.sha256):
        return found.sha256
    try:
        content = bytes_of(files.path_of(name))
    except OSError:
        return None
    if hashlib.sha256(content).hexdigest() != found.sha256 or looks_secret(name, content):
        return None
    return archive.contents.keep(content)
