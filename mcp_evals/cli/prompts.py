from argparse import Namespace
from pathlib import Path

from mcp_evals.cli.common import settings_of, show, stop_on_signals
from mcp_evals.operations.production.prompts import prompts
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.prompts import optimisation_text, prompts_text
from mcp_evals.support.decoding import read_text
from mcp_evals.support.errors import UsageError


def execute(arguments: Namespace) -> int:
    """Carry out one action on a prompt's versions."""
    if arguments.action == "optimize":
        return _optimize(arguments)
    *against, version = arguments.versions or [arguments.version]
    content = read_text(Path(arguments.file), UsageError) if arguments.file else arguments.content
    found = prompts(
        settings_of(arguments),
        arguments.action,
        arguments.name,
        version=version,
        against=next(iter(against), arguments.against),
        content=content,
        note=arguments.note,
    )
    show(arguments, found, lambda: prompts_text(found, arguments.action, SHELL))
    return 0


def _optimize(arguments: Namespace) -> int:
    from mcp_evals.engine.executors.local import LocalExecutor
    from mcp_evals.operations.production.optimize import optimize
    from mcp_evals.operations.running.launching import Control

    if not arguments.name or not arguments.eval:
        raise UsageError("Write: mcp-evals prompts optimize NAME --eval EVAL")
    control = Control(LocalExecutor())
    stop_on_signals(control.stop)
    found = optimize(
        settings_of(arguments),
        control,
        arguments.name,
        arguments.eval,
        model=arguments.model,
        candidates=arguments.candidates,
        max_cost=arguments.max_cost,
    )
    show(arguments, found, lambda: optimisation_text(found, SHELL))
    return 0
