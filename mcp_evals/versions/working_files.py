"""Names the files of a folder by their content, as git would."""

import copy
import hashlib
import os
import stat
from collections.abc import Container, Iterable, Mapping
from functools import cached_property
from pathlib import Path

from mcp_evals.project.file_hashes import READ_UP_TO, content_hash, file_hash
from mcp_evals.project.git import Entry, git_output, git_text
from mcp_evals.versions.known_hashes import Hashed, recall, remember
from mcp_evals.versions.snapshot import EXECUTABLE, LINK, PLAIN, SUBMODULE


def blob_id(content: bytes, like: str | None) -> str:
    """`like` is any id of the repository, whose length tells its hash function."""
    name = "sha256" if like and len(like) == 64 else "sha1"
    return hashlib.new(name, b"blob %d\0%s" % (len(content), content), usedforsecurity=False).hexdigest()


def bytes_of(path: str | Path) -> bytes:
    """A link is not followed: its content is where it points."""
    if os.path.islink(path):
        return os.fsencode(os.readlink(path))
    with open(path, "rb") as file:
        return file.read()


class WorkingFiles:
    def __init__(
        self, top: Path, commit: str | None, committed: Mapping[str, Entry], *, has_git: bool
    ) -> None:
        self.top = top
        self.bytes_read = 0
        self._commit, self._committed = commit, committed
        self._repository = top if has_git else None
        self._copy: tuple[Path, Container[str]] | None = None

    def in_copy(self, folder: Path, own: Container[str]) -> "WorkingFiles":
        """For a copy that holds the files `own`, and borrows all others from this folder."""
        found = copy.copy(self)
        found.top, found._copy = folder, (self.top, own)
        return found

    def path_of(self, name: str) -> str:
        path = os.path.join(self.top, name)
        if self._copy and name not in self._copy[1] and os.path.lexists(path):
            return os.path.join(self._copy[0], name)
        return path

    def hashed(self, names: Iterable[str]) -> dict[str, Hashed]:
        return {name: self._hashed(name) for name in names}

    def _hashed(self, name: str) -> Hashed:
        path = self.path_of(name)
        try:
            about = os.lstat(path)
            if stat.S_ISDIR(about.st_mode):
                return self._submodule(Path(path))
            times = f"{about.st_mtime_ns} {about.st_ctime_ns}"
            stamp = f"{about.st_size} {times} {about.st_ino} {self._committed.get(name)}"
            if known := recall(path, stamp):
                return known
            found = self._read(name, path, about)
        except (OSError, ValueError):
            return Hashed()
        remember(path, stamp, about, found)
        return found

    def _read(self, name: str, path: str, about: os.stat_result) -> Hashed:
        if stat.S_ISLNK(about.st_mode):
            target = bytes_of(path)
            return Hashed(LINK, blob_id(target, self._commit), hashlib.sha256(target).hexdigest())
        if not stat.S_ISREG(about.st_mode):
            return Hashed()
        committed = self._committed.get(name)
        mode = EXECUTABLE if about.st_mode & stat.S_IXUSR else PLAIN
        if os.name == "nt":
            mode = committed.mode if committed else PLAIN
        if about.st_size > READ_UP_TO:
            short = file_hash(Path(path))
            return Hashed(mode, f"large {short}", None, short)
        content = bytes_of(path)
        self.bytes_read += len(content)
        found = blob_id(content, self._commit)
        if found != (committed and committed.id) and (b"\r\n" in content or self._has_attributes):
            found = self._converted_id(name, content) or found
        return Hashed(mode, found, hashlib.sha256(content).hexdigest(), content_hash(content))

    @cached_property
    def _has_attributes(self) -> bool:
        """Whether git may convert files in other ways than by their line endings."""
        files = (self.top / name for name in self._committed if name.endswith(".gitattributes"))
        texts = (file.read_bytes() for file in files if file.is_file())
        return any(word in text for text in texts for word in (b"filter=", b"ident", b"encoding="))

    def _converted_id(self, name: str, content: bytes) -> str | None:
        if self._repository is None or name.startswith(("/", "../")):
            return None
        found = git_output(self._repository, "hash-object", "--stdin", f"--path={name}", given=content)
        return found.decode().strip() if found else None

    def _submodule(self, folder: Path) -> Hashed:
        if not (folder / ".git").exists():
            return Hashed()
        edits = git_output(folder, "diff", "--no-ext-diff", "HEAD")
        commit = git_text(folder, "rev-parse", "HEAD") or "none"
        return Hashed(SUBMODULE, f"{commit} {content_hash(edits)}" if edits else commit)
