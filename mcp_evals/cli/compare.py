"""The command that tests whether one run is better than another."""

from argparse import Namespace

from mcp_evals.analysis.gates import misses_gate
from mcp_evals.cli.common import settings_of, show
from mcp_evals.operations.comparing.compare import compare
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.comparison import comparison_text


def execute(arguments: Namespace) -> int:
    options = {
        name: getattr(arguments, name)
        for name in ("diff", "cluster_by", "unpaired", "held_out", "limit", "offset")
    }
    found = compare(settings_of(arguments), arguments.baseline, arguments.candidate, **options)

    def on_terminal() -> None:
        from mcp_evals.cli.terminal import show_comparison

        show_comparison(found, arguments.offset)

    show(
        arguments,
        found,
        lambda: comparison_text(found, SHELL, arguments.offset),
        None if arguments.diff else on_terminal,
    )
    return int(arguments.fail_on_regression and misses_gate(found))
