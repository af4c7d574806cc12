import sys
from argparse import Namespace
from contextlib import closing
from typing import TYPE_CHECKING

from mcp_evals.cli.common import settings_of, show, stop_on_signals
from mcp_evals.core.options import RunOptions
from mcp_evals.engine.executors.base import Executor
from mcp_evals.engine.executors.local import LocalExecutor
from mcp_evals.project.settings import Settings
from mcp_evals.support.lazy import import_in_background

if TYPE_CHECKING:
    from mcp_evals.json_models.runs import RunOutcome
    from mcp_evals.operations.running.request import RunRequest
    from mcp_evals.versions.taking import Watch


def execute(arguments: Namespace) -> int:
    settings = settings_of(arguments)
    with closing(LocalExecutor()) as executor:
        # With --at, one worker reads today's cases and another runs them.
        for _ in range(2 if arguments.at else 1):
            executor.get_ready(settings)
        if not arguments.list:
            from mcp_evals.operations.running.request import RunRequest
            from mcp_evals.versions.taking import Watch

            request = RunRequest(arguments.targets, arguments.filters, RunOptions.read(vars(arguments)))
            return carry_out(
                arguments, settings, request, executor, None if arguments.watch else Watch(settings)
            )
        from mcp_evals.operations.authoring.check import list_evals
        from mcp_evals.reports.audience import SHELL
        from mcp_evals.reports.catalogue import catalogue_text

        catalogue = list_evals(settings, executor, arguments.targets, arguments.filters, arguments.tags or ())
    show(arguments, catalogue, lambda: catalogue_text(catalogue, SHELL))
    return catalogue.exit_code


def carry_out(
    arguments: Namespace,
    settings: Settings,
    request: "RunRequest",
    executor: Executor,
    watch: "Watch | None" = None,
) -> int:
    from mcp_evals.operations.running.launching import Control
    from mcp_evals.operations.running.run import run

    control = Control(executor, watch=watch)
    import_in_background("mcp_evals.operations.running.assessing", "mcp_evals.reports.outcomes")
    stop_on_signals(control.stop)
    if getattr(arguments, "watch", False):
        from mcp_evals.engine.executors.warm import WarmExecutor
        from mcp_evals.operations.running.watch import watch as run_on_changes

        executor.close()
        with closing(WarmExecutor()) as control.executor:
            for found in run_on_changes(settings, request, control):
                if isinstance(found, Exception):
                    print(f"error: {found}", file=sys.stderr)
                else:
                    _show(arguments, found)
                sys.stdout.flush()
                print("Watching for changes. Ctrl-C stops.\n", file=sys.stderr, flush=True)
        return 0
    if sys.stderr.isatty():
        from mcp_evals.cli.terminal import progress_bar

        with progress_bar() as control.on_progress:
            outcome = run(settings, request, control)
    else:
        outcome = run(settings, request, control)
    _show(arguments, outcome)
    return outcome.exit_code


def _show(arguments: Namespace, outcome: "RunOutcome") -> None:
    from mcp_evals.reports.audience import SHELL
    from mcp_evals.reports.outcomes import outcome_text, problem_text

    def on_terminal() -> None:
        from mcp_evals.cli.terminal import show_outcome

        show_outcome(outcome)

    show(arguments, outcome, lambda: outcome_text(outcome, SHELL), on_terminal)
    if arguments.json:
        for problem in outcome.problems:
            print(f"error: {problem_text(problem)}", file=sys.stderr)
