"""A scratch project in a git repository, and ways to time what runs in it."""

import json
import shutil
import subprocess
import sys
import textwrap
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

import psutil

OURS = [str(Path(sys.executable).with_name("mcp-evals"))]
_GIT = ["git", "-c", "user.name=b", "-c", "user.email=b@example.com", "-c", "gc.auto=0"]
_FILES = 5000


@dataclass
class Bench:
    root: Path
    rounds: int
    with_inspect: bool
    # The command of a release from before there were versions.
    earlier: str | None = None

    def in_repository(self, name: str) -> "Bench":
        """A project in that subfolder, in a repository of 5,000 files with an edit and an untracked file."""
        made = replace(self, root=self.root / name)
        for number in range(_FILES):
            (made.root / f"src/part{number // 50}").mkdir(parents=True, exist_ok=True)
            made.write(f"src/part{number // 50}/module{number}.py", f"VALUE = {number}\n" * 50)
        made.write("mcp-evals.toml", "")
        made.write(".gitignore", "__pycache__/\n")
        made.output([*_GIT, "init", "-b", "main"])
        made.commit(".")
        made.write("src/part0/module0.py", "VALUE = None")
        made.write("notes.md", "To do.")
        return made

    def commit(self, *names: str) -> None:
        # Git reads a file again and again if it was changed in the second in which it was added.
        time.sleep(1)
        self.output([*_GIT, "add", *names])
        self.output([*_GIT, "commit", "--allow-empty", "-m", "work"])

    def write(self, name: str, text: str) -> None:
        (self.root / name).write_text(textwrap.dedent(text))

    def write_eval(self, text: str, name: str = "bench_eval.py") -> None:
        self.write(name, "from mcp_evals import Case, Dataset, Eval, scorers\n" + textwrap.dedent(text))

    def output(self, command: list[str]) -> str:
        done = subprocess.run(command, cwd=self.root, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{command} failed:\n{done.stdout}{done.stderr}")
        return done.stdout

    def timed(self, command: list[str], saying: str) -> float:
        """`saying` must be in the output, so that work which was not done is never timed."""
        began = time.perf_counter()
        output = self.output(command)
        seconds = time.perf_counter() - began
        if saying not in output:
            sys.exit(f"{command} did not say {saying!r}:\n{output}")
        return seconds

    def forget(self) -> None:
        shutil.rmtree(self.root / ".mcp-evals", ignore_errors=True)

    def in_turn(self, *contenders: Callable[[], float]) -> list[float]:
        """Each one's median, after a round that warms the disk cache and is not counted."""
        rounds = [[contender() for contender in contenders] for _ in range(self.rounds + 1)]
        return [median(times) for times in zip(*rounds[1:], strict=True)]

    def with_memory(self, *words: str) -> tuple[float, float, dict]:
        """Seconds, the peak of resident MB summed over all processes, and the run."""
        began, peak = time.perf_counter(), 0
        process = psutil.Popen([*OURS, *words, "--json"], cwd=self.root, stdout=subprocess.PIPE)
        while True:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            with suppress(subprocess.TimeoutExpired):
                output = process.communicate(timeout=0.25)[0]
                return time.perf_counter() - began, peak / 1e6, json.loads(output)["runs"][0]


def report(work: str, figure: str, against: str, target: str, met: bool) -> None:
    print(f"| {work} | {figure} | {against} | {target}: {'met' if met else '**missed**'} |", flush=True)
