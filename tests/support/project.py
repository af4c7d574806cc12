"""A user's project in a temporary folder, driven through the real command and the real server."""

import io
import json
import os
import sqlite3
import subprocess
import sys
import textwrap
import time
from contextlib import ExitStack, asynccontextmanager, chdir, closing, redirect_stderr, redirect_stdout
from unittest.mock import patch

import pytest

COMMAND = [sys.executable, "-P", "-m", "mcp_evals"]
IMPORTS = (
    "import asyncio, os, sys, time; from mcp_evals import Case, Dataset, Eval, Score, fact, scorer, scorers\n"
)


def eventually(condition, seconds=60):
    """The bound only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return found


class Tools:
    def __init__(self, client):
        self.client = client

    async def text(self, tool, /, error=False, **arguments):
        reply = await self.client.call_tool(tool, arguments)
        (block,) = reply.content
        assert reply.is_error == error, block.text
        assert reply.structured_content is None
        assert len(block.text) <= 24_000
        return block.text

    async def json(self, tool, /, **arguments):
        return json.loads(await self.text(tool, format="json", **arguments))


class Command:
    """The real command, in a process of its own."""

    def __init__(self, root):
        self.root = root

    def _execute(self, words, env=None, **options):
        return subprocess.run(
            [*COMMAND, *words],
            cwd=self.root,
            env=os.environ | (env or {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            timeout=180,
            **options,
        )

    def cli(self, *words, code=0, **options):
        done = self._execute([*map(str, words)], **options)
        assert done.returncode == code, done.stdout + done.stderr
        assert "mcp_evals/" not in done.stderr, done.stderr
        return done

    def text(self, *words, **options):
        done = self.cli(*words, **options)
        return done.stdout + done.stderr

    def json(self, *words, **options):
        return json.loads(self.cli(*words, "--json", **options).stdout)

    def run(self, *words, **options):
        (run,) = self.json("run", *words, **options)["runs"]
        return run


class CommandHere(Command):
    """The same in pytest's process, which saves a start. It undoes what the command sets for a whole process."""

    def _execute(self, words):
        from mcp_evals.cli.main import main

        stdout, stderr = (io.TextIOWrapper(io.BytesIO(), encoding="utf-8") for _ in range(2))
        with ExitStack() as stack:
            for context in (
                chdir(self.root),
                patch.dict(os.environ),
                redirect_stdout(stdout),
                redirect_stderr(stderr),
            ):
                stack.enter_context(context)
            for target in ("gc.freeze", "gc.set_threshold", "signal.signal"):
                stack.enter_context(patch(target))
            with pytest.raises(SystemExit) as ending:
                main(words)
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(words, ending.value.code, stdout.read(), stderr.read())


class Project(Command):
    def __init__(self, root):
        super().__init__(root)
        self.here = CommandHere(root)
        self._started = []
        self.write("pyproject.toml", '[project]\nname = "shop"\nversion = "0"\n')

    def write(self, name, text):
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return path

    def write_eval(self, text, name="main_eval.py"):
        """The text starts at line 2."""
        return self.write(name, IMPORTS + textwrap.dedent(text).lstrip("\n"))

    def edit(self, name, old, new):
        text = (self.root / name).read_text(encoding="utf-8")
        assert old in text
        (self.root / name).write_text(text.replace(old, new), encoding="utf-8")

    def lines(self, name):
        return (self.root / name).read_text().splitlines() if (self.root / name).exists() else []

    def cases(self, run="latest"):
        """By input."""
        cases = self.here.json("results", run)["cases"]
        return {case["input"] if isinstance(case["input"], str | int) else case["id"]: case for case in cases}

    def python(self, source, code=0, env=None):
        script = self.write("script.py", source)
        done = subprocess.run(
            [sys.executable, script],
            cwd=self.root,
            env=os.environ | (env or {}),
            capture_output=True,
            encoding="utf-8",
            timeout=180,
        )
        assert done.returncode == code, done.stdout + done.stderr
        return done

    def start(self, *words, **options):
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self._started.append(
            subprocess.Popen([*COMMAND, *map(str, words)], cwd=self.root, encoding="utf-8", **pipes | options)
        )
        return self._started[-1]

    def end_processes(self):
        for process in self._started:
            with process:
                process.kill()

    def sql(self, query, *parameters):
        with (
            closing(sqlite3.connect(self.root / ".mcp-evals/history.db", timeout=30)) as connection,
            connection,
        ):
            return connection.execute(query, parameters).fetchall()

    def stored_cases(self):
        try:
            return (
                self.sql("SELECT count(*) FROM cases")[0][0]
                if (self.root / ".mcp-evals/history.db-live").exists()
                else 0
            )
        except sqlite3.OperationalError:
            return 0

    @asynccontextmanager
    async def server(self, cwd=None, **options):
        from mcp import Client, StdioServerParameters

        parameters = StdioServerParameters(
            command=COMMAND[0], args=[*COMMAND[1:], "mcp"], env=dict(os.environ), cwd=cwd or self.root
        )
        async with Client(parameters, **options) as client:
            yield Tools(client)
