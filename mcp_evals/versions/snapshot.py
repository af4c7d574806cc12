"""The project's files as one run had them: a commit, and the files that were used or differ from it."""

import posixpath
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from mcp_evals.project.git import Tracking, is_litter
from mcp_evals.support.record import EMPTY, Record

LINK, SUBMODULE, EXECUTABLE, PLAIN = "120000", "160000", "100755", "100644"

# application: read or declared by it. listed: in a folder that it lists. shared: a dataset that it reads too.
# eval: the eval file, or one that only gives cases or scorers.
Role = Literal["application", "listed", "shared", "eval", "cases", "output", "unread"]

COUNTING: tuple[Role, ...] = ("application", "listed", "shared")

SOURCE_SUFFIXES = frozenset(
    {".py", ".js", ".mjs", ".cjs", ".jsx", ".ts", ".mts", ".cts", ".tsx", ".sh", ".rb", ".go", ".rs"}
    | {".java", ".kt", ".cs", ".php", ".pl", ".lua", ".swift", ".ex", ".r"}
)
# Python would be seen to open these. Any other may be read by a library's own native code.
_ONLY_READ_OPENLY = (SOURCE_SUFFIXES - {".rs"}) | {".md", ".rst", ".pyi", ".ipynb", ".html", ".css", ".log"}


class FileState(NamedTuple):
    """With no mode and no id, the file did not exist."""

    mode: str = ""
    # As git would name the content, so that it can be compared with a commit's.
    id: str = ""
    # The SHA-256 under which its bytes are kept, if they are.
    kept: str | None = None
    tracking: Tracking = "tracked"
    role: Role = "unread"

    @property
    def content(self) -> tuple[str, str]:
        return self.mode, self.id


class Snapshot(Record):
    """Files are named from the top of the repository, or without git of the project."""

    commit: str | None = None
    # Without git, files that the run did not use are unknown.
    partial: bool = False
    files: Mapping[str, FileState] = EMPTY
    # The folders that the application listed. With `depends_on`, they tell that a file did not exist.
    folders: Sequence[str] = ()
    depends_on: Sequence[str] = ()
    eval_file: str | None = None
    # A hash of the part of the eval file that makes up the task.
    task: str | None = None
    # Another process may have read files for it, so any file may have counted.
    had_help: bool = False

    def counts(self, name: str) -> bool:
        """Whether another content of this file may have given other outputs."""
        state = self.files.get(name) or FileState()
        if state.role != "unread":
            return state.role in COUNTING
        if self.had_help:
            return True
        return posixpath.dirname(name) in self.folders or (
            state.tracking == "tracked" and may_be_read_unseen(name)
        )


def may_be_read_unseen(name: str) -> bool:
    return name[name.rfind(".") :] not in _ONLY_READ_OPENLY and name[0] != "." and "/." not in name


def is_clutter(name: str) -> bool:
    """What is installed or left behind in a project that does not ignore it."""
    return is_litter(name) or not {"__pycache__", "node_modules", "site-packages", ".mcp-evals"}.isdisjoint(
        name.split("/")
    )
