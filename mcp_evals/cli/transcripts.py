from argparse import ArgumentParser, Namespace
from contextlib import closing
from pathlib import Path

from mcp_evals.cli.arguments import add_arguments
from mcp_evals.cli.common import settings_of
from mcp_evals.cli.run import carry_out
from mcp_evals.commands import run_options
from mcp_evals.core.options import RunOptions
from mcp_evals.engine.executors.local import LocalExecutor


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("path", nargs="?", help="a log, or a folder of them (default: this project's logs)")
    add("--scope", choices=("session", "subagent", "both"), help="default: session")
    add("--subagent-type", metavar="TYPE", help="only subagents of this type")
    add("--of-project", metavar="NAME", help="only sessions in this folder, or in one of this name")
    add("--since", metavar="WHEN", help="a date, a time, or an age such as 7d")
    add("--until", metavar="WHEN", help="the end of the period, itself left out")
    add_arguments(parser, run_options("transcripts"))


def execute(arguments: Namespace) -> int:
    settings = settings_of(arguments)
    given = {name: getattr(arguments, name) for name in ("scope", "subagent_type", "since", "until")}
    given |= {
        "project": arguments.of_project,
        "path": arguments.path and str(Path(arguments.path).expanduser().absolute()),
    }
    with closing(LocalExecutor()) as executor:
        executor.get_ready(settings)
        from mcp_evals.operations.running.request import RunRequest
        from mcp_evals.operations.running.targets import READY_TRANSCRIPTS_FILE

        parameters = {name: value for name, value in given.items() if value}
        options = RunOptions.read(vars(arguments) | {"parameters": parameters})
        request = RunRequest([str(READY_TRANSCRIPTS_FILE)], options=options)
        return carry_out(arguments, settings, request, executor)
