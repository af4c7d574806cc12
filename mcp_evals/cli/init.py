import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mcp_evals.cli.common import show
from mcp_evals.operations.authoring.init import init
from mcp_evals.reports.files import initialised_text
from mcp_evals.scaffold.clients import CLIENTS


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", help="default: the working folder")
    parser.add_argument(
        "--client",
        action="append",
        choices=list(CLIENTS),
        help="whose settings get the server (default: claude)",
    )
    parser.add_argument("--skill", action="store_true", help="install the guide as a Claude Code skill")


def execute(arguments: Namespace) -> int:
    root = Path(arguments.folder or arguments.project or ".").expanduser().resolve()
    done, notes = init(root, arguments.client or ["claude"], skill=arguments.skill)
    show(arguments, done, lambda: initialised_text(done))
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    return 0
