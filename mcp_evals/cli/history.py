"""The command that lists runs."""

from argparse import ArgumentParser, Namespace

from mcp_evals.cli.common import settings_of, show
from mcp_evals.operations.history.results import history
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.outcomes import history_text


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("eval", nargs="?", default="", help="an eval's name, or a pattern")
    add("--name", default="", help="the same, as an option")
    add("--tag", action="append", default=[], help="only runs with this tag")
    add("--capability", default="", help="only runs of this capability")
    add("--status", default="", help="only running, completed, interrupted, cancelled or failed runs")
    add("--limit", type=int, metavar="N", help="how many to show (default: 20, or all with --json)")
    add("--offset", type=int, default=0, metavar="N", help="how many to pass over")


def execute(arguments: Namespace) -> int:
    filters = {
        "name": arguments.name or arguments.eval,
        "capability": arguments.capability,
        "status": arguments.status,
    }
    limit = 20 if arguments.limit is None and not arguments.json else arguments.limit
    listed = history(
        settings_of(arguments), tags=arguments.tag, limit=limit, offset=arguments.offset, **filters
    )

    def on_terminal() -> None:
        from mcp_evals.cli.terminal import show_history

        show_history(listed)

    tag = next(iter(arguments.tag), "")
    show(
        arguments,
        listed,
        lambda: history_text(listed, SHELL, arguments.offset, "history", tag=tag, **filters),
        on_terminal if listed.runs else None,
    )
    return 0
