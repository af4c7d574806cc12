"""A copy of an earlier version outside the project, in which `run --at` runs it.

The copy is kept, and the next version that is wanted costs only the files that differ.
"""

import getpass
import hashlib
import itertools
import json
import os
import posixpath
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping, Set
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from mcp_evals.project.discover import in_environment, project_files
from mcp_evals.project.file_hashes import READ_UP_TO, stamp_of
from mcp_evals.project.git import git_output, is_litter
from mcp_evals.project.root import ROOT_MARKERS, dotenv_files, is_dotenv, variable
from mcp_evals.store.locks import FileLock
from mcp_evals.support.errors import UsageError
from mcp_evals.versions.archive import Archive
from mcp_evals.versions.secrets import looks_secret
from mcp_evals.versions.snapshot import EXECUTABLE, LINK, SOURCE_SUFFIXES, SUBMODULE, FileState, Snapshot
from mcp_evals.versions.taking import Beginning
from mcp_evals.versions.working_files import WorkingFiles, blob_id, bytes_of

# They are made from today's code, so an earlier version must not see them.
_BUILT = {"dist", "build", "out", "target", ".next", ".turbo"}
_SEARCHED_FOR_CODE = 500
_LONG_AGO_S = 1_000_000_000
# Ignored data is copied up to this much in all, and linked beyond it.
_MOST_COPIED_FILES, _MOST_COPIED_BYTES = 2000, 200_000_000
# Without git nothing is known of these, and a program may not start without them.
_MANIFESTS = (*ROOT_MARKERS[:2], "package.json", "tsconfig.json")


class Tree(NamedTuple):
    top: Path
    beginning: Beginning
    # Files of which only the hash is kept, and that it has as they are today.
    substitutes: list[str]
    # Code and build folders that git ignores. Only today's exist, so it lacks them.
    withheld: list[str]
    # The stamp of each ignored file that was too large to copy.
    linked: Mapping[str, object]


def _home_of(top: Path) -> Path:
    cache = Path(variable("XDG_CACHE_HOME") or variable("LOCALAPPDATA") or os.path.expanduser("~/.cache"))
    with suppress(OSError):
        cache.mkdir(parents=True, exist_ok=True)
    if not os.access(cache, os.W_OK) or cache.resolve().is_relative_to(top):
        cache = Path(tempfile.gettempdir(), f"cache-{getpass.getuser()}")
    return cache.resolve() / "mcp-evals" / hashlib.sha256(os.fsencode(top)).hexdigest()[:16]


def remove_idle(top: Path) -> None:
    for slot in _home_of(top).glob("*/"):
        lock = FileLock(slot.with_suffix(".lock"))
        if slot.is_dir() and lock.acquire():
            shutil.rmtree(slot, ignore_errors=True)
            lock.release()


@contextmanager
def copy_of(
    archive: Archive, today: Beginning, version: Snapshot, from_today: Set[str], outputs: Set[str]
) -> Iterator[Tree]:
    """`from_today` are the eval's own files. `outputs` are files that runs write, which it must not share."""
    home = _home_of(archive.top)
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    lock = next(one for number in itertools.count() if (one := FileLock(home / f"{number}.lock")).acquire())
    builder = _Builder(archive, today, version, lock.path.with_suffix(""))
    try:
        yield builder.build(from_today, outputs)
    finally:
        for name in builder.temporary:
            (builder.top / name).unlink(missing_ok=True)
        lock.release()


class _Builder:
    def __init__(self, archive: Archive, today: Beginning, version: Snapshot, slot: Path) -> None:
        self._archive, self._today, self._version = archive, today, version
        self._live, self.top = archive.top, slot / archive.top.name
        # What each file was written as, and its stamp then.
        self._index = slot / "index.json"
        self._substitutes: list[str] = []
        self._withheld: list[str] = []
        self._linked: dict[str, object] = {}
        self._files_left, self._bytes_left = _MOST_COPIED_FILES, _MOST_COPIED_BYTES
        # They may hold secrets, and are removed after the run.
        self.temporary: list[str] = []

    def build(self, from_today: Set[str], outputs: Set[str]) -> Tree:
        version, committed = self._version, self._archive.committed(self._version)
        wanted = {name: FileState(*entry) for name, entry in (committed or {}).items()}
        wanted |= {name: state for name, state in version.files.items() if state.role != "output"}
        if committed is None:
            near = {".", self._archive.package}
            from_today = {
                *from_today,
                *(posixpath.normpath(f"{folder}/{name}") for folder in near for name in _MANIFESTS),
            } - (wanted.keys() - from_today)
        for name, found in self._today.files.hashed(from_today).items():
            is_ignored = not (
                self._today.partial or name in self._today.committed or name in self._today.differing
            )
            wanted[name] = FileState(*found.content, tracking="ignored" if is_ignored else "untracked")
        own = {
            name: state
            for name, state in wanted.items()
            if state.mode and state.tracking != "ignored" and not (is_dotenv(name) and self._is_local(name))
        }
        self._bring_in_line(own)
        self._borrow([name for name, state in wanted.items() if name not in own and state.mode], outputs)
        if self._archive.package != ".":
            # By this the worker knows the top of a monorepo.
            (self.top / ".git").mkdir(exist_ok=True)
            (self.top / ".git/HEAD").touch()
        (self.top / self._archive.package).mkdir(parents=True, exist_ok=True)
        files = WorkingFiles(
            self._live, version.commit, committed or {}, has_git=committed is not None
        ).in_copy(self.top, wanted.keys() & own.keys())
        differing = {
            name: state._replace(role="unread")
            for name, state in wanted.items()
            if state.tracking != "ignored" and state.content != (committed or {}).get(name, ("", ""))
        }
        differing |= {
            name: FileState(*found.content, tracking="untracked")
            for name, found in files.hashed(self._substitutes).items()
        }
        beginning = Beginning(
            self._today.git,
            committed is None,
            committed or {},
            files,
            differing,
            time.time_ns(),
            version.commit,
            is_copy=True,
        )
        return Tree(self.top, beginning, self._substitutes, self._withheld, self._linked)

    def _is_local(self, dotenv: str) -> bool:
        """Whether a .env holds this machine's values, and not ones that were committed with the code."""
        today = self._today
        return dotenv in today.differing or (
            dotenv not in today.committed and (today.partial or (self._live / dotenv).exists())
        )

    def _bring_in_line(self, wanted: Mapping[str, FileState]) -> None:
        try:
            index = json.loads(self._index.read_bytes())
        except (OSError, ValueError):
            index = {}
        self._index.unlink(missing_ok=True)
        self.top.mkdir(parents=True, exist_ok=True)
        kept = {}
        for name in self._existing(self.top, ""):
            if name in wanted and index.get(name) == self._mark(name, wanted[name]):
                kept[name] = index[name]
            else:
                os.unlink(os.path.join(self.top, name))
        for name in wanted.keys() - kept.keys():
            if self._write(name, wanted[name]):
                kept[name] = self._mark(name, wanted[name])
        self._index.write_text(json.dumps(kept))

    def _existing(self, folder: Path, prefix: str) -> Iterator[str]:
        """Its files and links. A folder that has none left afterwards is removed."""
        for entry in list(os.scandir(folder)):
            if entry.is_dir(follow_symlinks=False):
                yield from self._existing(Path(entry.path), f"{prefix}{entry.name}/")
                if prefix + entry.name != self._archive.package:
                    with suppress(OSError):
                        os.rmdir(entry.path)
            else:
                yield prefix + entry.name

    def _mark(self, name: str, state: FileState) -> list[object]:
        return [*state.content, *(stamp_of(os.path.join(self.top, name)) or ())]

    def _write(self, name: str, state: FileState) -> bool:
        """Whether it may stay for the next run."""
        path, live = self.top / name, self._live / name
        path.parent.mkdir(parents=True, exist_ok=True)
        is_large = live.is_file() and live.stat().st_size > READ_UP_TO
        if (is_large or state.mode == SUBMODULE) and self._is_as_today(name, state):
            _link(path, live)
            return False
        content = None if is_large else self._from_today(name, state)
        content = self._archive.read(name, state) if content is None else content
        if content is None:
            self._substitute(name, state)
            return False
        if state.mode == LINK:
            self._write_link(path, os.fsdecode(content))
            return False
        path.write_bytes(content)
        if state.mode == EXECUTABLE:
            path.chmod(0o755)
        if is_secret := looks_secret(name, content):
            self.temporary.append(name)
        return not is_secret

    def _is_as_today(self, name: str, state: FileState) -> bool:
        today = self._today
        if today.partial or name in today.differing:
            return today.files.hashed([name])[name].content == state.content
        return today.committed.get(name) == state.content

    def _from_today(self, name: str, state: FileState) -> bytes | None:
        """Most files are as they were, and reading them here is far quicker than asking git for each."""
        with suppress(OSError):
            content = bytes_of(self._live / name)
            if (
                blob_id(content, self._version.commit) == state.id
                or self._today.files.hashed([name])[name].id == state.id
            ):
                return content
        return None

    def _substitute(self, name: str, state: FileState) -> None:
        shown = self._archive.shown(name)
        if state.mode == SUBMODULE:
            raise UsageError(
                f"The submodule {shown} was at another commit then. Check that commit out in it first."
            )
        if (self._archive.committed(self._version) or {}).get(name) == state.content:
            raise UsageError(
                f"Git has no content for {shown}. If it is in Git LFS, fetch it first with git lfs fetch "
                "--all."
            )
        if not self._version.counts(name):
            return
        if posixpath.splitext(name)[1] in SOURCE_SUFFIXES:
            raise UsageError(
                f"{shown} has changed since, and only its hash was kept: it was not read, is large, or looks "
                "as if it held a secret. Keep secrets in .env, and commit the code."
            )
        self._substitutes.append(name)
        if (self._live / name).exists():
            _link(self.top / name, self._live / name)

    def _write_link(self, path: Path, target: str) -> None:
        """A link into the project must lead into the copy, and one out of it must still arrive."""
        reached = Path(os.path.normpath(self._live / path.relative_to(self.top).parent / target))
        inside = reached.is_relative_to(self._live)
        _link(
            path,
            Path(target)
            if inside and not os.path.isabs(target)
            else self.top / reached.relative_to(self._live)
            if inside
            else reached,
        )

    def _borrow(self, known: list[str], outputs: Set[str]) -> None:
        """Copy or link what git ignores, such as installed packages and models, and to today's .env."""
        listed = git_output(
            self._live, "ls-files", "-z", "--others", "--ignored", "--exclude-standard", "--directory"
        )
        names = [name.rstrip("/") for name in os.fsdecode(listed or b"").split("\0") if name]
        names += [posixpath.normpath(f"{folder}/node_modules") for folder in (".", self._archive.package)]
        names += filter(is_dotenv, self._today.differing)
        for name, path in dotenv_files(self._archive.settings.root).items():
            if not os.path.lexists(self.top / name) and (
                self._is_local(name) or name not in self._today.committed
            ):
                _link(self.top / name, path)
        for name in (*names, *known):
            live, path = self._live / name, self.top / name
            is_written = name.endswith(".log") or any(
                one == name or one.startswith(f"{name}/") for one in outputs
            )
            if name.startswith("../") or os.path.lexists(path) or not live.exists() or is_litter(f"{name}/"):
                continue
            if live.name == "node_modules":
                self._borrow_packages(live, path)
            elif in_environment(live / "any") or live.name == "vendor" or is_dotenv(name):
                _link(path, live)
            elif name in known:
                self._copy_or_link(live, path)
            elif not is_written and live.name not in (".mcp-evals", ".git"):
                self._borrow_data(live, path)

    def _borrow_data(self, live: Path, path: Path) -> None:
        """All but code, which may have been built from today's."""
        if live.name in _BUILT or (live.is_file() and live.suffix in SOURCE_SUFFIXES):
            self._withheld.append(live.relative_to(self._live).as_posix())
        elif live.is_dir() and any(
            file.suffix in SOURCE_SUFFIXES
            for file in itertools.islice(project_files(live), _SEARCHED_FOR_CODE)
        ):
            for entry in live.iterdir():
                self._borrow_data(entry, path / entry.name)
        else:
            self._copy_or_link(live, path)

    def _copy_or_link(self, live: Path, path: Path) -> None:
        """Through a link, the old code could rebuild a cache in the project itself."""
        settings = self._archive.settings
        # Closing a database's file drops this process's locks, and another reader then removes its log.
        if str(live).startswith((str(settings.store_path), str(settings.cache_path))):
            return
        if os.path.lexists(path) and not (path.is_dir() and not path.is_symlink()):
            return
        name = live.relative_to(self._live).as_posix()
        inside = list(itertools.islice(live.rglob("*"), self._files_left + 1)) if live.is_dir() else []
        size = live.stat().st_size if live.is_file() else 0
        if live.is_dir() and not live.is_symlink() and (path.exists() or len(inside) <= self._files_left):
            path.mkdir(parents=True, exist_ok=True)
            for entry in live.iterdir():
                self._copy_or_link(entry, path / entry.name)
        elif live.is_file() and self._files_left and size <= self._bytes_left and os.access(live, os.R_OK):
            path.parent.mkdir(parents=True, exist_ok=True)
            self.temporary.append(name)
            shutil.copy(live, path)
            # It looks older than the source, so that a cache which goes by time is built afresh.
            os.utime(path, (_LONG_AGO_S, _LONG_AGO_S))
            self._files_left, self._bytes_left = self._files_left - 1, self._bytes_left - size
        elif not path.exists():
            self._linked[name] = stamp_of(str(live))
            _link(path, live)

    def _borrow_packages(self, live: Path, path: Path) -> None:
        """One by one, since a workspace's own packages are links that would lead to today's code."""
        for entry in live.iterdir():
            reached = entry.resolve()
            if entry.name.startswith("@") and not entry.is_symlink():
                self._borrow_packages(entry, path / entry.name)
            elif (
                reached.is_relative_to(self._live)
                and "node_modules" not in reached.relative_to(self._live).parts
            ):
                _link(path / entry.name, self.top / reached.relative_to(self._live))
            elif entry.name != ".cache":
                _link(path / entry.name, entry)


def _link(path: Path, target: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        path.symlink_to(target, target_is_directory=target.is_dir())
    except OSError as problem:
        raise UsageError(
            f"A link to {target} could not be made ({problem.strerror}). On Windows, turn on Developer Mode."
        ) from None
