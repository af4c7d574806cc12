"""Grades a coding agent's work by running a command in its folder."""

import os
import shlex
import sys
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Unpack

from mcp_evals.core.file import locate
from mcp_evals.core.folder_copy import FolderCopy, is_copied
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer
from mcp_evals.core.trial_end import kill_at_trial_end
from mcp_evals.scorers.ready import ReadyOptions, ReadyScorer
from mcp_evals.support.child_process import Exited, last_words, run_program
from mcp_evals.support.errors import HarnessError, ScorerError, UsageError

_TESTS = (
    *("test", "tests", "__tests__", "spec", "test_*", "*_test.*", "*.test.*", "*.spec.*", "*_spec.rb"),
    *("test.*", "tests.*", "run_tests.*", "check.py", "check.sh", "conftest.py", "pytest.ini", "tox.ini"),
)
# A shell's codes for a command that it cannot find or cannot execute.
_NOT_STARTED = (9009,) if sys.platform == "win32" else (126, 127)


def command_passes(
    command: str | Sequence[str | os.PathLike[str]],
    *,
    protect: Sequence[str] = _TESTS,
    hidden: str | os.PathLike[str] | None = None,
    **options: Unpack[ReadyOptions],
) -> Scorer:
    """The command exits with 0 in the folder that `tasks.coding_agent` worked in, as `"pytest -q"` would.

    While it runs, the paths that match `protect` are as they were before the agent started. By default those
    are the usual names of tests. `hidden` is a folder of further tests, which the agent never sees.
    """
    words = command if isinstance(command, str) else [os.fspath(word) for word in command]
    if not words:
        raise UsageError('command_passes takes a command, as in command_passes("pytest -q").')
    patterns = [protect] if isinstance(protect, str) else list(protect)
    hidden_folder = locate(hidden, Path(sys._getframe(1).f_code.co_filename)) if hidden else None
    if hidden_folder and not hidden_folder.is_dir():
        raise UsageError(f"hidden must be a folder of tests, and {hidden_folder} is a file.")
    shown = words if isinstance(words, str) else shlex.join(words)

    def score(output: Any) -> Score:
        copy = getattr(output, "folder_copy", None)
        if not isinstance(copy, FolderCopy) or not copy.folder.is_dir():
            raise ScorerError(
                "It needs the folder that tasks.coding_agent worked in, which lasts only as long as its "
                f"trial. Give that task's result as the output, not {type(output).__name__}, and run afresh."
            )
        hidden_files = _files_in(hidden_folder) if hidden_folder else {}
        with copy.replaced(_originals(copy, patterns)), copy.replaced(hidden_files):
            exited = _run(words, copy)
        if exited.code == 0:
            return Score(1.0)
        printed = last_words(exited.stdout + exited.stderr, 1500)
        cause = f"`{shown}` {exited.ending}"
        return Score(0.0, f"{cause}: {printed}" if printed else cause, {"cause": cause})

    settings = {"command": words, "protect": patterns, "hidden": hidden_folder and hidden_folder.name}
    return ReadyScorer("command_passes", score, options, settings=settings, quick=False)


def _run(command: str | list[str], copy: FolderCopy) -> Exited:
    try:
        exited = run_program(command, copy.folder, copy.environment(), on_start=kill_at_trial_end)
    except HarnessError as problem:
        raise ScorerError(str(problem)) from None
    if isinstance(command, str) and exited.code in _NOT_STARTED:
        raise ScorerError(f"The command could not start: {last_words(exited.stderr, 300)}")
    return exited


def _originals(copy: FolderCopy, patterns: list[str]) -> dict[str, Path | None]:
    """Each protected path with its original, or with None if the agent added it."""
    added: dict[str, Path | None] = dict.fromkeys(_matching(copy.folder, patterns))
    return added | {name: copy.original / name for name in _matching(copy.original, patterns)}


def _matching(top: Path, patterns: list[str], inside: str = "") -> Iterator[str]:
    """A pattern is matched against a name, and against the path from `top`."""
    for path in filter(is_copied, (top / inside).iterdir()):
        name = inside + path.name
        if any(fnmatchcase(spelling, one.rstrip("/")) for one in patterns for spelling in (path.name, name)):
            yield name
        elif path.is_dir() and not path.is_symlink() and path.name != "node_modules":
            yield from _matching(top, patterns, f"{name}/")


def _files_in(folder: Path) -> dict[str, Path | None]:
    files = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix(): path for path in files}
