"""The command that tests whether one run is better than another."""

from argparse import ArgumentParser, Namespace

from mcp_evals.cli.common import settings_of, show
from mcp_evals.operations.comparing.compare import compare
from mcp_evals.operations.comparing.gates import misses_gate
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.comparison import comparison_text


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "baseline",
        nargs="?",
        default="",
        help="a run or an exported file (default: the candidate's own baseline)",
    )
    add("candidate", nargs="?", default="", help="a run or an exported file (default: latest)")
    add("--cluster-by", metavar="KEY", help="treat cases that share this metadata as one cluster")
    add("--unpaired", action="store_true", help="for runs that share no cases")
    add("--held-out", action="store_true", help="compare the held-out cases in place of the others")
    add(
        "--fail-on-regression",
        action="store_true",
        help="exit with 1 if a scorer is really worse, or most cases could not be compared",
    )
    add("--limit", type=int, default=10, metavar="N", help="how many changed cases to show (default: 10)")
    add("--offset", type=int, default=0, metavar="N", help="how many to pass over")


def execute(arguments: Namespace) -> int:
    options = {
        name: getattr(arguments, name) for name in ("cluster_by", "unpaired", "held_out", "limit", "offset")
    }
    found = compare(settings_of(arguments), arguments.baseline, arguments.candidate, **options)

    def on_terminal() -> None:
        from mcp_evals.cli.terminal import show_comparison

        show_comparison(found, arguments.offset)

    show(arguments, found, lambda: comparison_text(found, SHELL, arguments.offset), on_terminal)
    return int(arguments.fail_on_regression and misses_gate(found))
