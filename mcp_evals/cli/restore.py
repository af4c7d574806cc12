"""The command that puts an earlier version's files back."""

from argparse import Namespace

from mcp_evals.cli.common import settings_of, show
from mcp_evals.operations.history.restore import restore
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.versions import restored_text


def execute(arguments: Namespace) -> int:
    done = restore(settings_of(arguments), arguments.name)
    show(arguments, done, lambda: restored_text(done, SHELL))
    return 0
