"""Runs a program, and ends it with all that it started."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

from mcp_evals.support import limits
from mcp_evals.support.errors import EvalsError, HarnessError
from mcp_evals.support.processes import end_marked, kill_each, ticks_since_boot, with_descendants
from mcp_evals.support.redaction import redact

_WATCH_SECONDS = 0.1


class Exited(NamedTuple):
    """How a program ended. A negative code is the signal that killed it."""

    code: int
    stdout: str
    stderr: str

    @property
    def ending(self) -> str:
        return f"exited with code {self.code}" if self.code >= 0 else f"was killed by signal {-self.code}"


def program_environment() -> dict[str, str]:
    """This process's variables, with its interpreter's folder on PATH, so that `python` is the project's."""
    scripts, others = os.path.dirname(sys.executable), os.get_exec_path()
    is_environment = sys.prefix != sys.base_prefix or os.path.isdir(os.path.join(sys.prefix, "conda-meta"))
    # A system folder such as /usr/bin must not hide the programs that the user has put before it.
    folders = [scripts, *others] if is_environment else [*others, scripts]
    return os.environ | {"PATH": os.pathsep.join(folders)}


def run_program(
    command: Sequence[str] | str,
    folder: Path,
    environment: Mapping[str, str],
    stdin: bytes = b"",
    meanwhile: Callable[[], None] = lambda: None,
    *,
    on_start: Callable[[Callable[[], None]], object],
) -> Exited:
    """Wait for the program, calling `meanwhile` several times a second. Only text goes through a shell.

    `on_start` is given a function that kills it, for a caller whose own thread may be stuck in this wait.
    That function also kills what has left the program's family, as a server does that runs in the background.
    """
    if not isinstance(command, str):
        command = [find_program(command[0], folder, environment), *command[1:]]
    # Each descendant inherits this variable, and can be found by it when its parent has gone.
    mark, began = f"STARTED_BY_MCP_EVALS_{os.urandom(8).hex()}", ticks_since_boot()
    # Files in place of pipes, which a background process that it leaves behind would hold open.
    with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        given.write(stdin)
        given.seek(0)
        try:
            process = subprocess.Popen(
                command,
                shell=isinstance(command, str),
                cwd=folder,
                env={**environment, "PWD": str(folder), mark: "1"},
                stdin=given,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        except OSError as problem:
            raise HarnessError(f"Cannot start {command[0]} in {folder}: {problem.strerror}.") from None
        family = ProcessFamily(process)

        def kill_all() -> None:
            family.kill()
            end_marked(mark, began)

        on_start(kill_all)
        try:
            while not family.wait(_WATCH_SECONDS):
                _check_size(out, err)
                meanwhile()
        finally:
            family.kill()
        _check_size(out, err)
        return Exited(process.returncode, _text_of(out), _text_of(err))


def find_program(name: str, folder: Path, environment: Mapping[str, str]) -> str:
    """The program's full path. On Windows this also finds the .cmd files that npm installs."""
    is_path = os.path.basename(name) != name
    found = shutil.which(str(folder / name)) if is_path else shutil.which(name, path=environment.get("PATH"))
    if found is None:
        where = f"is no executable file in {folder}" if is_path else "is not on PATH"
        raise HarnessError(f"The program {name} {where}. Install it, or give its full path.")
    return found


def last_words(text: str, most: int) -> str:
    """The end of a program's output, which is where it says what went wrong."""
    # Redact first: half a key is no longer recognised.
    ending = redact(text[-most - 1000 :]).strip()
    return ending if len(ending) <= most else "…" + ending[-most:]


def _check_size(*files: IO[bytes]) -> None:
    if any(os.fstat(file.fileno()).st_size > limits.RECORD_BYTES for file in files):
        raise EvalsError(f"The program printed more than {limits.RECORD_BYTES >> 20} MB, and was stopped.")


def _text_of(file: IO[bytes]) -> str:
    file.seek(0)
    text = file.read().decode("utf-8-sig", "replace")
    return text.replace("\r\n", "\n") if sys.platform == "win32" else text


class ProcessFamily:
    """A process that leads a session of its own, and its descendants."""

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        self._process = process
        self._killed = False
        # Popen.wait with a timeout polls, which would add to the time measured for a quick program.
        self._waiter = threading.Thread(target=process.wait, daemon=True)
        self._waiter.start()

    def wait(self, seconds: float) -> bool:
        """Whether the first process has ended."""
        self._waiter.join(seconds)
        return self._process.returncode is not None

    def kill(self) -> None:
        if self._killed:
            return
        leader, running = self._process.pid, self._process.returncode is None
        if sys.platform == "win32":
            if running:
                subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True)
                self._process.kill()
        else:
            # Agents start their commands in process groups of their own.
            members = with_descendants([leader]) if running else []
            for group in {leader, *members}:
                with suppress(OSError):
                    os.killpg(group, signal.SIGKILL)
            kill_each(members)
        self._killed = True
        self.wait(5)
