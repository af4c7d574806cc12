import sys
from argparse import ArgumentParser, Namespace
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcp_evals.cli.common import settings_of, show, stop_on_signals
from mcp_evals.core.settings import Settings
from mcp_evals.engine.executors.base import Executor
from mcp_evals.engine.executors.local import LocalExecutor

if TYPE_CHECKING:
    from mcp_evals.json_models.runs import RunOutcome
    from mcp_evals.operations.running.request import RunRequest


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "targets",
        nargs="*",
        metavar="TARGET",
        help="a file, folder, glob, eval name, pattern or FILE:NAME (default: all)",
    )
    add(
        "--filter",
        action="append",
        default=[],
        dest="filters",
        metavar="TEXT",
        help="only evals whose name holds this, or that have this tag",
    )
    add("--list", action="store_true", help="list the evals and flags, and run nothing")
    add("--watch", action="store_true", help="run again whenever code or data changes")
    add("--case", action="append", default=[], dest="cases", metavar="ID", help="only this case")
    add("--trials", type=int, metavar="N", help="run each case N times")
    add("--flag", action="append", default=[], metavar="NAME=VALUE", help="set a flag")
    add("--flags-file", type=Path, metavar="FILE", help="set flags from JSON, TOML or YAML")
    add(
        "--sweep", action="append", default=[], metavar="NAME=A,B", help="run each value; several make a grid"
    )
    add(
        "--prompt",
        action="append",
        default=[],
        dest="prompts",
        metavar="NAME=VERSION",
        help="use a prompt's version, or sweep several",
    )
    add("--resume", metavar="RUN", help="finish a run, and retry its errored cases")
    add("--force", action="store_true", help="resume although the eval or its data changed")
    add("--failed", metavar="RUN", help="run only the cases that failed or errored in RUN")
    add("--rescore", metavar="RUN", help="apply today's scorers to RUN's outputs")
    add("--judge-model", metavar="MODEL", help="use this model for every judge")
    add("--max-cost", type=float, metavar="USD", help="start no model call once this is spent")
    add("--cluster-by", metavar="KEY", help="treat cases that share this metadata as one cluster")
    add("--cluster", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    add_run_options(parser)


def add_run_options(parser: ArgumentParser) -> None:
    """Those that `transcripts` takes too."""
    add = parser.add_argument
    add(
        "--tag",
        action="append",
        default=[],
        dest="tags",
        metavar="TAG",
        help="label the run; if some evals declare this tag, run only those",
    )
    add("--limit", type=int, metavar="N", help="only the first N cases")
    add(
        "--baseline",
        metavar="RUN",
        help="a run, an exported file or a folder of them (default: the last comparable run)",
    )
    add(
        "--fail-under",
        action="append",
        default=[],
        metavar="[SCORER=]MEAN",
        help="exit with 1 if a mean is lower",
    )
    add(
        "--fail-on-regression",
        action="store_true",
        help="exit with 1 if a scorer is really worse than in the baseline",
    )
    add("--no-cache", action="store_true", help="use no cached reply or result")
    add("--timeout", type=float, metavar="SECONDS", help="for each trial")
    add("--concurrency", type=int, metavar="N", help="trials at a time")
    add("--workers", type=int, metavar="N", help="processes to spread the cases over")


def execute(arguments: Namespace) -> int:
    settings = settings_of(arguments)
    with closing(LocalExecutor()) as executor:
        executor.start_early(settings)
        if not arguments.list:
            return carry_out(arguments, settings, request_of(arguments), executor)
        from mcp_evals.operations.authoring.check import list_evals
        from mcp_evals.reports.audience import SHELL
        from mcp_evals.reports.catalogue import catalogue_text

        catalogue = list_evals(settings, executor, arguments.targets, arguments.filters, arguments.tags)
    show(arguments, catalogue, lambda: catalogue_text(catalogue, SHELL))
    return catalogue.exit_code


def request_of(arguments: Namespace) -> "RunRequest":
    from mcp_evals.operations.comparing.gates import parse_fail_under
    from mcp_evals.operations.running.request import RunRequest, parse_flags

    given: dict[str, Any] = vars(arguments) | {
        "flags": parse_flags(getattr(arguments, "flag", ()), getattr(arguments, "flags_file", None)),
        "fail_under": parse_fail_under(arguments.fail_under),
    }
    return RunRequest(
        **{name: value for name, value in given.items() if name in RunRequest.__dataclass_fields__}
    )


def carry_out(arguments: Namespace, settings: Settings, request: "RunRequest", executor: Executor) -> int:
    from mcp_evals.operations.running.run import Control, run

    control = Control(executor)
    stop_on_signals(control.stop)
    if getattr(arguments, "watch", False):
        from mcp_evals.engine.executors.warm import warm_executor
        from mcp_evals.operations.running.watch import watch

        executor.close()
        with closing(warm_executor()) as control.executor:
            for found in watch(settings, request, control):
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
    for problem in outcome.problems if arguments.json else ():
        print(f"error: {problem_text(problem)}", file=sys.stderr)
