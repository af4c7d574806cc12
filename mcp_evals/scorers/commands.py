"""Grades a coding agent's work by running a command in its folder."""

import os
import re
import sys
import time
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Any, Unpack

from mcp_evals.core.context import current_run, off_the_clock
from mcp_evals.core.file import locate
from mcp_evals.core.folder_copy import FolderCopy
from mcp_evals.core.score import Score
from mcp_evals.core.scorer import Scorer
from mcp_evals.core.trial_end import TIMEOUT, kill_at_trial_end
from mcp_evals.scorers.protected_files import CACHES, Protection, matches
from mcp_evals.scorers.ready import ReadyOptions, ReadyScorer
from mcp_evals.scorers.values import warn
from mcp_evals.support.child_process import Exited, last_words, run_program
from mcp_evals.support.errors import EvalsError, HarnessError, ScorerError, UsageError
from mcp_evals.support.shell import command_line, programs_in
from mcp_evals.support.text import listing, show

_TESTS = (
    *("test", "tests", "__tests__", "spec", "test_*", "*_test.*", "*.test.*", "*.spec.*", "*_spec.rb"),
    *("test.*", "tests.*", "run_tests.*", "check.py", "check.sh", "conftest.py", "pytest.ini", "tox.ini"),
)
# What sh, bash, env and cmd say of a program that a script needs, and Python of a missing test runner.
_NOT_FOUND = re.compile(
    r"([^\s:]+): (?:command )?not found$|^\S*env: \W?([\w.-]+)\W?: No such|^'(.+)' is not recognized"
    r"|python[\d.]*(?:exe)?: No module named (pytest)$",
    re.MULTILINE,
)


def command_passes(
    command: str | Sequence[str | os.PathLike[str]],
    *,
    protect: Sequence[str] = _TESTS,
    hidden: str | os.PathLike[str] | None = None,
    allow: Sequence[str] = (),
    **options: Unpack[ReadyOptions],
) -> Scorer:
    """The command exits with 0 in the folder that `tasks.coding_agent` worked in, as `"pytest -q"` would.

    While it runs, the paths that match `protect`, by default the usual names of tests, are as they were
    before the agent started. So are the test runner's settings. The agent's changes to paths that match
    `allow` stay. `hidden` is a folder of further tests, which the agent never sees.
    """
    words = command if isinstance(command, str) else [os.fspath(word) for word in command]
    if not words:
        raise UsageError('command_passes takes a command, as in command_passes("pytest -q").')
    patterns = [protect] if isinstance(protect, str) else list(protect)
    allowed = [allow] if isinstance(allow, str) else list(allow)
    hidden_folder = locate(hidden, Path(sys._getframe(1).f_code.co_filename)) if hidden else None
    if hidden_folder and not hidden_folder.is_dir():
        raise UsageError(f"hidden must be a folder of tests, and {hidden_folder} is a file.")
    shown = words if isinstance(words, str) else command_line(words)

    def score(output: Any) -> Score:
        copy = getattr(output, "folder_copy", None)
        if not isinstance(copy, FolderCopy) or not copy.folder.is_dir():
            raise ScorerError(
                "It needs the folder that tasks.coding_agent worked in, which lasts only as long as its "
                f"trial. Give that task's result as the output, not {type(output).__name__}, and run afresh."
            )
        if gave_up := getattr(output, "gave_up", None):
            return Score(0.0, f"The agent did not finish: {gave_up}", {"cause": "the agent did not finish"})
        hidden_files = _files_in(hidden_folder) if hidden_folder else {}
        with off_the_clock():
            protection = Protection(copy, patterns, shown)
            touched = copy.touched() if patterns or hidden_files else []
            put_back = [name for name in touched if protection.covers(name) and not matches(name, allowed)]
            note = _note_on([name for name in put_back if not matches(name, CACHES) and copy.differs(name)])
            copy.clear_surroundings()
            with copy.replaced(_originals(copy, put_back)), copy.replaced(hidden_files):
                ending, printed = _failure(words, copy, patterns)
        if not ending:
            _warn_if_its_script_changed(
                shown, [name for name in touched if name in copy.at_start], [*put_back, *allowed]
            )
            return Score(1.0, note or None)
        cause = f"`{shown}` {ending}"
        reason = f"{cause}: {printed}" if printed else cause
        return Score(0.0, f"{note} {reason}".lstrip(), {"cause": cause})

    settings = {"command": words, "protect": patterns, "hidden": hidden_folder and hidden_folder.name}
    return ReadyScorer(
        "command_passes",
        score,
        options,
        settings=settings,
        later_settings={"allow": allowed or None},
        quick=False,
    )


def _warn_if_its_script_changed(command: str, changed: list[str], settled: list[str]) -> None:
    """A file that the command names may be the check, or the very thing that the agent was to mend."""
    for name in set(changed).intersection(command.replace("./", "").split()):
        if not matches(name, settled):
            warn(
                f"The agent changed {name}, which `{command}` names. If it is the check, add it to protect=."
            )


def _note_on(put_back: list[str]) -> str:
    if not put_back:
        return ""
    return (
        f"Protected, so put back as at the start: {listing(put_back, 5)}. "
        f"To let the agent change one, pass allow={show(put_back[:1], 300)}."
    )


def _failure(command: str | list[str], copy: FolderCopy, patterns: list[str]) -> tuple[str, str]:
    """How the command failed, if it did, and what it printed. Raises if the agent is not to blame."""
    run, began = current_run(), time.monotonic()
    timeout = run.shared.get(TIMEOUT) if run else None

    def keep_to_timeout() -> None:
        if timeout and time.monotonic() - began > timeout:
            raise EvalsError(f"It was still running after {timeout:g} s, the eval's timeout.")

    def is_the_agent_s_job(program: str) -> bool:
        path = PurePath(program)
        is_in_folder = path.name != program and not path.anchor
        return is_in_folder and not matches(path.as_posix(), patterns)

    try:
        exited = run_program(
            command, copy.folder, copy.environment(), b"", keep_to_timeout, on_start=kill_at_trial_end
        )
    except HarnessError as problem:
        if isinstance(command, str) or not is_the_agent_s_job(command[0]):
            raise ScorerError(str(problem)) from None
        return "could not start", f"{command[0]} is missing or cannot be executed."
    except EvalsError as problem:
        return "was stopped", str(problem)
    if not exited.code:
        return "", ""
    if not all(map(is_the_agent_s_job, _not_started(command, exited, copy))):
        raise ScorerError(f"The command could not start: {last_words(exited.stderr, 300)}")
    return exited.ending, last_words(exited.stdout + exited.stderr, 1500)


def _not_started(command: str | list[str], exited: Exited, copy: FolderCopy) -> list[str]:
    """The programs that could not be started, but for those that only the agent's own code asked for."""
    complaint = exited.stderr.strip()[-500:]
    named = programs_in(command) if isinstance(command, str) else []
    # Both kinds of shell complain in the user's language. cmd has no exit code for it, but uses quotes.
    if sys.platform == "win32":
        found = [name for name in named if re.search(f"['\"]{re.escape(name)}['\"]", complaint)]
    else:
        found = [name for name in named if exited.code in (126, 127) and f" {name}: " in complaint]
    if found or not (said := _NOT_FOUND.search(complaint)):
        return found
    name = said[said.lastindex or 0]
    is_reason = exited.code == 127 or not said[1]
    is_agent_s_word = name not in str(command) and re.search(rf"(?m)^\+.*{re.escape(name)}", copy.diff())
    return [name] if is_reason and not is_agent_s_word else []


def _originals(copy: FolderCopy, names: list[str]) -> dict[str, Path | None]:
    """Each path with its original, or with None if the agent added it."""
    return {name: copy.original / name if name in copy.at_start else None for name in names}


def _files_in(folder: Path) -> dict[str, Path | None]:
    files = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.resolve() for path in files}
