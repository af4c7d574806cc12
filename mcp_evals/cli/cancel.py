from argparse import Namespace

from mcp_evals.cli.common import settings_of, show
from mcp_evals.cli.prefer import show_preference
from mcp_evals.operations.judging.preferences import cancel_preference, is_preference
from mcp_evals.operations.running.cancel import cancel
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.runs import run_text


def execute(arguments: Namespace) -> int:
    settings = settings_of(arguments)
    if is_preference(settings, arguments.run):
        cancel_preference(settings, arguments.run)
        show_preference(arguments, settings, arguments.run)
        return 0
    ended = cancel(settings, arguments.run)
    show(arguments, ended, lambda: run_text(ended.runs[0], SHELL))
    return 0
