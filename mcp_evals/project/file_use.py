"""What a run's workers saw of its use of the project's files."""

from collections.abc import Mapping, Set
from typing import NamedTuple

# Who opened a file: a module of the project by its name, or a line and column of the eval file.
Reader = str | tuple[int, int]


class FileUse(NamedTuple):
    """Files and folders are named from the project's root."""

    # Of each file that was imported or read, or that `depends_on` names, as it was when first read.
    hashes: Mapping[str, str] = {}
    # Of files, and of listed folders. A module that was only imported has none.
    readers: Mapping[str, Set[Reader]] = {}
    # Looked for, and not there.
    missing: Set[str] = frozenset()
    # The run's own output.
    written: Set[str] = frozenset()
    # Those of them that were read before they were written, with their hashes then.
    rewritten: Mapping[str, str] = {}
    # Read twice, with different content.
    edited: Set[str] = frozenset()
    # Datasets, and the files of cases.
    cases: Set[str] = frozenset()
    listed: Set[str] = frozenset()
    # Opened with SQLite, which does not tell whether it reads or writes.
    databases: Set[str] = frozenset()
    # For each program that was started, its whole working folder with each word of its command.
    commands: Set[tuple[str, str]] = frozenset()
    # The task started a program, or sent something that was no model call, so others may have read for it.
    had_help: bool = False
    used_local_server: bool = False

    def joined(self, other: "FileUse") -> "FileUse":
        """With what another worker saw, or the same one later."""
        differing = {name for name, digest in other.hashes.items() if self.hashes.get(name, digest) != digest}
        readers = {name: {*found, *self.readers.get(name, ())} for name, found in other.readers.items()}
        written = self.written | other.written
        return FileUse(
            hashes={
                name: digest
                for name, digest in {**other.hashes, **self.hashes}.items()
                if name not in written
            },
            readers={**self.readers, **readers},
            missing=self.missing | other.missing,
            written=written,
            rewritten={**other.rewritten, **self.rewritten},
            edited=(self.edited | other.edited | differing) - written,
            cases=self.cases | other.cases,
            listed=self.listed | other.listed,
            databases=self.databases | other.databases,
            commands=self.commands | other.commands,
            had_help=self.had_help or other.had_help,
            used_local_server=self.used_local_server or other.used_local_server,
        )
