"""The versions of one project: their lists of files in the history, and their bytes there or in git."""

import os
import posixpath
import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from mcp_evals.project.checkouts import checkout_of
from mcp_evals.project.discover import matches
from mcp_evals.project.git import Entry, files_of, git_output, git_text
from mcp_evals.project.root import monorepo_root
from mcp_evals.project.settings import Settings
from mcp_evals.store import snapshots
from mcp_evals.store.database import History
from mcp_evals.store.records import RunRecord
from mcp_evals.versions.contents import Contents
from mcp_evals.versions.snapshot import LINK, SUBMODULE, FileState, Snapshot

_LFS_POINTER = b"version https://git-lfs.github.com/spec/"


class Archive:
    def __init__(self, settings: Settings, history: History) -> None:
        self.settings, self.history = settings, history
        self.contents = Contents(history.path)
        self._loaded: dict[str, Snapshot] = {}
        self._answers: dict[tuple[str, ...], str | None] = {}

    def ask_git(self, *words: str) -> str | None:
        """Nothing is asked twice, so an archive serves one command only."""
        if words not in self._answers:
            self._answers[words] = git_text(self.settings.root, *words)
        return self._answers[words]

    @cached_property
    def top(self) -> Path:
        """The folder from which files are named."""
        return monorepo_root(self.settings.root)

    @cached_property
    def package(self) -> str:
        """Where the project's root is within `top`."""
        return self.settings.root.relative_to(self.top).as_posix()

    def from_top(self, name: str) -> str:
        return name if os.path.isabs(name) else posixpath.normpath(posixpath.join(self.package, name))

    def shown(self, name: str) -> str:
        """As users know a file: from the project's root."""
        return name if os.path.isabs(name) else posixpath.relpath(f"/{name}", f"/{self.package}")

    def save(self, snapshot: Snapshot) -> str:
        about = {name: value for name, value in snapshot.to_json().items() if name != "files"}
        name = snapshots.save(self.history, about, snapshot.files)
        self._loaded[name] = snapshot
        return name

    def load(self, name: str) -> Snapshot:
        if name not in self._loaded:
            about, files = snapshots.load(self.history, name)
            self._loaded[name] = Snapshot(
                **about, files={file: FileState(*state) for file, state in files.items()}
            )
        return self._loaded[name]

    def of_run(self, run: RunRecord) -> Snapshot | None:
        """None for a run from before there were versions, and for an exported one."""
        return self.load(run.snapshot) if run.snapshot else None

    def committed(self, snapshot: Snapshot) -> Mapping[str, Entry] | None:
        """The files of its commit. None if they are unknown: without git, or once the commit has gone."""
        if snapshot.partial:
            return None
        return files_of(self.top, snapshot.commit) if snapshot.commit else {}

    def state_of(self, snapshot: Snapshot, name: str, *, is_ignored: bool = False) -> FileState | None:
        """None where the snapshot does not tell whether the file existed."""
        if state := snapshot.files.get(name):
            return state
        committed = self.committed(snapshot)
        if committed and (entry := committed.get(name)):
            return FileState(*entry)
        was_looked_for = posixpath.dirname(name) in snapshot.folders or matches(
            self.shown(name), snapshot.depends_on
        )
        return FileState() if was_looked_for or (committed is not None and not is_ignored) else None

    def read(self, name: str, state: FileState) -> bytes | None:
        """A file's bytes, as they would be in a checkout. None if only its hash is known."""
        if state.kept and (content := self.contents.read(state.kept)) is not None:
            return content
        if state.mode == SUBMODULE or not state.id.isalnum() or state.tracking == "ignored":
            return None
        how = ("blob",) if state.mode == LINK else ("--filters", f"--path={name}")
        content = git_output(self.top, "cat-file", *how, state.id)
        return self._from_lfs(content) if content and content.startswith(_LFS_POINTER) else content

    def _from_lfs(self, pointer: bytes) -> bytes | None:
        """Only what has been fetched already, since git-lfs itself would go to the network for it."""
        checkout, found = checkout_of(self.top), re.search(rb"oid sha256:([0-9a-f]{64})", pointer)
        if not (checkout and found):
            return None
        digest = found[1].decode()
        path = checkout.shared_folder / "lfs/objects" / digest[:2] / digest[2:4] / digest
        return path.read_bytes() if path.is_file() else None
