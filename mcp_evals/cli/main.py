"""Dispatches to a command. Only that command's module is imported."""

import argparse
import gc
import io
import json
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from mcp_evals.cli.arguments import add_arguments
from mcp_evals.commands import COMMANDS
from mcp_evals.support.collecting_garbage import collect_less_often
from mcp_evals.support.errors import EvalsError, UsageError
from mcp_evals.support.release import __version__


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See: {self.prog} --help")


def _common_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("options of every command")
    group.add_argument("--project", metavar="FOLDER", help="the project's root")
    group.add_argument("--config", metavar="FILE", help="a settings file, in place of the project's")
    group.add_argument("--profile", metavar="NAME", help="a profile of the settings")
    group.add_argument("--json", action="store_true", help="print one JSON document")


def parser_for(command: str) -> Parser:
    parser = Parser(prog=f"mcp-evals {command}", description=COMMANDS[command].help + ".", allow_abbrev=False)
    add_arguments(parser, COMMANDS[command].arguments)
    if configure := getattr(import_module(f"mcp_evals.cli.{command}"), "configure", None):
        configure(parser)
    _common_options(parser)
    return parser


def _top_parser() -> Parser:
    listed = "\n".join(f"  {name:<12}{command.help}" for name, command in COMMANDS.items())
    parser = Parser(
        prog="mcp-evals",
        usage="mcp-evals COMMAND [OPTIONS]",
        description=f"Write, run and compare evals of AI features.\n\ncommands:\n{listed}",
        epilog="exit codes: 0 finished, 1 a gate missed, 2 could not start, 3 errored cases or cut short",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"mcp-evals {__version__}")
    _common_options(parser)
    return parser


def _dispatch(words: list[str]) -> int:
    # Common options may stand before the command, whose name is the first word that is no option or value.
    valued = ("--project", "--config", "--profile")
    at = next(
        (
            i
            for i, word in enumerate(words)
            if not word.startswith("-") and (i == 0 or words[i - 1] not in valued)
        ),
        None,
    )
    if at is None:
        _top_parser().parse_args(words)
        if "--json" in words:
            raise UsageError("Name a command. See: mcp-evals --help")
        _top_parser().print_help()
        return 2
    command = words.pop(at)
    if command not in COMMANDS:
        from mcp_evals.support.text import did_you_mean

        raise UsageError(
            f"There is no command {command!r}.{did_you_mean(command, COMMANDS)} See: mcp-evals --help"
        )
    from mcp_evals.project.root import set_for_this_process

    # Looking for pydantic's plugins reads the metadata of every installed package.
    set_for_this_process("PYDANTIC_DISABLE_PLUGINS", "__all__")
    arguments = parser_for(command).parse_intermixed_args(words)
    return int(import_module(f"mcp_evals.cli.{command}").execute(arguments))


def _needs_full_distribution(missing: ModuleNotFoundError) -> UsageError:
    """The error to show in place of a failed import of one of our own dependencies."""
    library = (missing.name or "a library").partition(".")[0]
    return UsageError(
        f"This needs {library}, which is not installed here. mcp-evals-slim has only what an application "
        "needs. Install the full mcp-evals with `uv tool install` or `pipx install`, by path or git URL, and "
        "use its mcp-evals command."
    )


def main(argv: Sequence[str] | None = None) -> NoReturn:
    collect_less_often()
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        try:
            code = _dispatch(words[:])
        except ModuleNotFoundError as missing:
            raise _needs_full_distribution(missing) from None
        sys.stdout.flush()
    except EvalsError as error:
        from mcp_evals.support.redaction import redact
        from mcp_evals.support.text import printable

        print(f"error: {printable(redact(str(error)))}", file=sys.stderr)
        if "--json" in words:
            print(json.dumps({"error": redact(str(error))}))
        code = error.exit_code
    except KeyboardInterrupt:
        code = 3
    except BrokenPipeError:
        # The reader, such as head, has had enough. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        code = 0
    # Otherwise Python would search all that was imported for cycles once more as it exits.
    gc.freeze()
    sys.exit(code)
