"""A fresh copy of a folder for one trial of a coding agent, which a scorer can then run commands in."""

import filecmp
import os
import shutil
import stat
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from mcp_evals.support.child_process import find_program, program_environment
from mcp_evals.support.errors import HarnessError
from mcp_evals.support.processes import end_orphans_in
from mcp_evals.support.scratch import remove, scratch_folder

# The original's history, keys, results and personal settings are no part of the task.
_NOT_COPIED = (".git", ".env", ".mcp-evals", "__pycache__", "CLAUDE.local.md", "settings.local.json")
_NOT_IN_DIFF = (
    "__pycache__/",
    ".pytest_cache/",
    ".mypy_cache/",
    ".ruff_cache/",
    ".mcp-evals/",
    "node_modules/",
)
_GIT_SETTINGS = {
    "GIT_CONFIG_GLOBAL": os.devnull,
    "GIT_CONFIG_NOSYSTEM": "1",
    **dict.fromkeys(("GIT_AUTHOR_NAME", "GIT_COMMITTER_NAME"), "mcp-evals"),
    **dict.fromkeys(("GIT_AUTHOR_EMAIL", "GIT_COMMITTER_EMAIL"), "mcp-evals@localhost"),
}


class FolderCopy:
    """`folder` is the copy of `original`. `private` is a place beside it for what the agent is not given."""

    def __init__(self, original: Path) -> None:
        self.original = original.resolve()
        self._temporary = scratch_folder()
        self.folder = self._temporary / "work" / (self.original.name or "project")
        self.private = self._temporary / "private"
        (self.private / "tmp").mkdir(parents=True)
        # Each file and link that the agent was given, with what tells whether it has been touched.
        self.at_start: dict[str, tuple[int, ...]] = {}

    def copy_in(self, source: Path, name: str = "") -> None:
        """Copy a file or a folder's content to that path in the copy."""
        try:
            _copy(source.resolve(), self.folder / name, source.resolve(), (self._temporary,))
        except OSError as problem:
            raise HarnessError(f"Cannot copy {source} for the agent: {problem}.") from None

    def record_start(self) -> None:
        """Make the copy a repository with one commit, and keep a second one out of the agent's way."""
        self._git("init", "--quiet", "--template=", "--initial-branch=main")
        (self.folder / ".git/info").mkdir(exist_ok=True)
        (self.folder / ".git/info/exclude").write_text("\n".join(_NOT_IN_DIFF) + "\n")
        self._git("add", "--all")
        self._git("commit", "--quiet", "--allow-empty", "--message=Start")
        shutil.copytree(self.folder / ".git", self.private / "start.git")
        # Attributes of the agent's own could make a change read as binary.
        (self.private / "start.git/info/attributes").write_text("* !diff\n")
        self.at_start = dict(self._entries())

    def touched(self) -> list[str]:
        """The paths that were added, written or removed since `record_start`, also those that git ignores."""
        now = dict(self._entries())
        return sorted(name for name in now.keys() | self.at_start if now.get(name) != self.at_start.get(name))

    def differs(self, name: str) -> bool:
        """Whether a touched path now holds something else than the original's."""
        with suppress(OSError):
            return not filecmp.cmp(self.folder / name, self.original / name, shallow=False)
        return True

    def link_targets(self, names: Iterable[str]) -> list[str]:
        """Where those of these paths lead that are links within the original."""
        targets = [(self.original / name).resolve() for name in names if (self.original / name).is_symlink()]
        return [one.relative_to(self.original).as_posix() for one in targets if self.original in one.parents]

    def diff(self) -> str:
        """Every change since `record_start`, committed or not, but for files that git ignores."""
        against_start = (f"--git-dir={self.private / 'start.git'}", f"--work-tree={self.folder}")
        # Git would refuse a repository inside, or show none of its files.
        with self.replaced({name: None for name, _ in self._entries() if name.endswith("/.git")}):
            self._git(*against_start, "add", "--all")
        return self._git(*against_start, "-c", "core.quotepath=false", "diff", "--cached", "HEAD")

    def environment(self) -> dict[str, str]:
        """Variables for a program in the copy, with none that would lead it back to the original."""
        leading_back = (
            "GIT_DIR",
            "GIT_WORK_TREE",
            "GIT_INDEX_FILE",
            "MCP_EVALS_PROJECT",
            "CLAUDE_PROJECT_DIR",
        )
        environment = {
            name: value for name, value in program_environment().items() if name not in leading_back
        }
        # An editable install would otherwise import the original's code, and not the agent's.
        copied = [self.folder / name for name in self.importable_folders()]
        if folders := [str(folder) for folder in copied if folder.is_dir()]:
            environment["PYTHONPATH"] = os.pathsep.join([*folders, *filter(None, [os.getenv("PYTHONPATH")])])
        return environment | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(self.private / "tmp"))

    def importable_folders(self) -> list[str]:
        """The folders of the original that are on `sys.path`."""
        folders = [Path(entry).resolve() for entry in sys.path if entry]
        inside = [folder for folder in folders if folder.is_relative_to(self.original)]
        return [folder.relative_to(self.original).as_posix() for folder in inside]

    def clear_surroundings(self) -> None:
        """Test runners also read the settings in the folders above their own."""
        for kept in (self.folder, self.folder.parent):
            for path in set(kept.parent.iterdir()) - {kept, self.private}:
                remove(path)

    @contextmanager
    def replaced(self, sources: Mapping[str, Path | None]) -> Iterator[None]:
        """For a while, each path holds a copy of its source, or nothing. Then the agent's files return."""
        aside = Path(tempfile.mkdtemp(dir=self.private))
        moves: list[tuple[Path, Path]] = []
        try:
            for name, source in sorted(sources.items(), key=lambda item: item[1] is not None):
                place, kept = self._first_obstacle(name), aside / str(len(moves))
                if os.path.lexists(place):
                    place.rename(kept)
                moves.append((place, kept))
                if source is not None:
                    _copy(source, self.folder / name, self.original, (self._temporary,))
            yield
        finally:
            for place, kept in reversed(moves):
                remove(place)
                if os.path.lexists(kept):
                    kept.rename(place)

    def remove(self) -> None:
        end_orphans_in(self._temporary)
        with suppress(OSError):
            remove(self._temporary)

    def _entries(self, inside: str = "") -> Iterator[tuple[str, tuple[int, ...]]]:
        """A folder of a kind that is not copied, such as a virtual environment, is one entry."""
        if not inside and (self.folder.is_symlink() or not self.folder.is_dir()):
            # The agent removed it, and so has removed every file.
            remove(self.folder)
            self.folder.mkdir(parents=True)
        _allow(self.folder / inside, stat.S_IRWXU)
        for path in (self.folder / inside).iterdir():
            name = inside + path.name
            with suppress(FileNotFoundError):
                found = _allow(path, stat.S_IRUSR)
                if stat.S_ISDIR(found.st_mode) and is_copied(path):
                    yield from self._entries(f"{name}/")
                elif name != ".git":
                    # A program can set the time of a change, but not that of the inode.
                    yield name, (found.st_size, found.st_mtime_ns, found.st_ctime_ns)

    def _first_obstacle(self, name: str) -> Path:
        """The path itself, or a parent that is missing or no real folder, such as a link to elsewhere."""
        parents = [self.folder / parent for parent in reversed(Path(name).parents)]
        return next((one for one in parents if one.is_symlink() or not one.is_dir()), self.folder / name)

    def _git(self, *words: str) -> str:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
        done = subprocess.run(
            [find_program("git", self.folder, environment), *words],
            cwd=self.folder,
            env=environment | _GIT_SETTINGS,
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if done.returncode:
            raise HarnessError(
                f"git failed in the agent's folder: {done.stderr.decode(errors='replace').strip()}"
            )
        return done.stdout.decode(errors="replace")


def _allow(path: Path, rights: int) -> os.stat_result:
    """What the agent made unreadable must still be graded."""
    found = path.lstat()
    if found.st_mode & rights != rights and not stat.S_ISLNK(found.st_mode):
        path.chmod(found.st_mode | rights)
    return found


def is_copied(path: Path) -> bool:
    """A virtual environment is left out too, since its scripts would still point at the original."""
    is_worktrees = path.parts[-2:] == (".claude", "worktrees")
    return not (path.name in _NOT_COPIED or is_worktrees or os.path.exists(path / "pyvenv.cfg"))


def _copy(source: Path, target: Path, top: Path, being_copied: Iterable[Path]) -> None:
    """A link within `top` stays a link. Any other is copied as what it points to, so trials share nothing."""
    real = source.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_symlink() and real.is_relative_to(top):
        target.symlink_to(os.path.relpath(real, source.parent), real.is_dir())
    elif real.is_dir() and real not in being_copied:
        target.mkdir(exist_ok=True)
        inner_top = real if source.is_symlink() else top
        for child in filter(is_copied, real.iterdir()):
            _copy(child, target / child.name, inner_top, (*being_copied, real))
    elif real.is_file():
        remove(target)
        shutil.copyfile(real, target)
        target.chmod(real.stat().st_mode | stat.S_IWUSR)
