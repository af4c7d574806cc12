"""The command that makes a run its eval's reference."""

from argparse import Namespace

from mcp_evals.cli.common import settings_of, show
from mcp_evals.operations.history.accept import accept
from mcp_evals.reports.advice import accepted_text


def execute(arguments: Namespace) -> int:
    accepted = accept(settings_of(arguments), arguments.run)
    show(arguments, accepted, lambda: accepted_text(accepted))
    return 0
