from argparse import Namespace

from mcp_evals.cli.common import settings_of, show
from mcp_evals.engine.executors.local import LocalExecutor
from mcp_evals.operations.authoring.check import list_evals
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.catalogue import catalogue_text


def execute(arguments: Namespace) -> int:
    catalogue = list_evals(settings_of(arguments), LocalExecutor(), arguments.targets, inspect=True)
    show(
        arguments,
        catalogue,
        lambda: catalogue_text(catalogue, SHELL, arguments.targets[0] if len(arguments.targets) == 1 else ""),
    )
    return catalogue.exit_code
