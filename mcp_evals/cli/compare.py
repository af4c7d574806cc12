"""The command that tests whether one run is better than another."""

import sys
from argparse import Namespace
from contextlib import closing

from mcp_evals.analysis.gates import misses_gate
from mcp_evals.cli.common import settings_of, show, stop_on_signals
from mcp_evals.json_models.comparison import Comparison
from mcp_evals.operations.comparing.compare import compare
from mcp_evals.operations.comparing.naming import may_need_runs
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.comparison import comparison_text

_PASSED_ON = ("diff", "by", "margin", "cluster_by", "unpaired", "held_out", "limit", "offset")


def execute(arguments: Namespace) -> int:
    found = _compared(arguments)
    arguments.json |= arguments.format == "json"

    def on_terminal() -> None:
        from mcp_evals.cli.terminal import show_comparison

        show_comparison(found, arguments.offset)

    if arguments.format == "markdown" and not arguments.json:
        from mcp_evals.reports.exports import comparison_markdown

        show(arguments, found, lambda: comparison_markdown(found).removesuffix("\n"))
    elif found.patch and not (arguments.json or sys.stdout.isatty()):
        # Byte for byte, since a patch that is piped on must still apply.
        show(arguments, found, lambda: comparison_text(found.model_copy(update={"patch": "\n"}), SHELL))
        sys.stdout.flush()
        sys.stdout.buffer.write(found.patch.encode())
    else:
        show(
            arguments,
            found,
            lambda: comparison_text(found, SHELL, arguments.offset),
            None if arguments.diff else on_terminal,
        )
    is_too_much_worse = found.margin is not None and found.margin.verdict != "no_worse"
    return int(arguments.fail_on_regression and (is_too_much_worse or misses_gate(found)))


def _compared(arguments: Namespace) -> Comparison:
    settings = settings_of(arguments)

    def compare_from(baseline: str) -> Comparison:
        return compare(
            settings, baseline, arguments.candidate, **{name: getattr(arguments, name) for name in _PASSED_ON}
        )

    if not may_need_runs(arguments.baseline, arguments.candidate):
        return compare_from(arguments.baseline)
    from mcp_evals.engine.executors.local import LocalExecutor
    from mcp_evals.operations.running.launching import Control
    from mcp_evals.operations.running.whole_gain import compare_with_runs

    with closing(LocalExecutor()) as executor:
        control = Control(executor)
        stop_on_signals(control.stop)
        return compare_with_runs(settings, control, arguments.baseline, arguments.candidate, compare_from)
