"""The command that shows a run's cases, or one case."""

from argparse import Namespace

from mcp_evals.cli.common import settings_of, show
from mcp_evals.cli.prefer import show_preference
from mcp_evals.operations.history.results import results
from mcp_evals.operations.judging.preferences import is_preference
from mcp_evals.operations.running.cancel import wait_for
from mcp_evals.operations.running.sweeps import find_sweep
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.comparison import sweep_text
from mcp_evals.reports.results import case_text, results_text


def execute(arguments: Namespace) -> int:
    settings = settings_of(arguments)
    if is_preference(settings, arguments.run):
        show_preference(arguments, settings, arguments.run)
        return 0
    if sweep := find_sweep(settings, arguments.run):
        show(arguments, sweep, lambda: sweep_text(sweep, SHELL, SHELL.room, arguments.offset))
        return 0
    if arguments.wait:
        wait_for(settings, arguments.run, arguments.wait)
    limit = 20 if arguments.limit is None and not arguments.json else arguments.limit
    views = ("status", "search", "by", "confusion", "fields", "groups")
    filters = {name: getattr(arguments, name) for name in views}
    found = results(
        settings,
        arguments.run,
        case=arguments.case,
        held_out=arguments.held_out,
        limit=limit,
        offset=arguments.offset,
        **filters,
    )

    def on_terminal() -> None:
        from mcp_evals.cli.terminal import show_results

        show_results(found, limit, **filters)

    if arguments.case:
        show(arguments, found, lambda: case_text(found, SHELL, arguments.offset))
    else:
        show(arguments, found, lambda: results_text(found, SHELL, limit, **filters), on_terminal)
    return 0
