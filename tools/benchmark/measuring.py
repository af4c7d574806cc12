"""A scratch project, and ways to time what runs in it."""

import json
import shutil
import subprocess
import sys
import textwrap
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import psutil

OURS = [str(Path(sys.executable).with_name("mcp-evals"))]


@dataclass
class Bench:
    root: Path
    rounds: int
    with_inspect: bool
    # The command of a release from before there were versions.
    earlier: str | None = None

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
