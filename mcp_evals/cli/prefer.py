from argparse import Namespace

from mcp_evals.cli.common import settings_of, show, stop_on_signals
from mcp_evals.core.options import RunOptions
from mcp_evals.operations.judging.preferences import preference, wait_for_preference
from mcp_evals.operations.workspace import check_page
from mcp_evals.project.settings import Settings
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.preference import preference_text


def execute(arguments: Namespace) -> int:
    """Judge the two runs. The exit code is 3 if a pair could not be judged, or it was cut short."""
    from mcp_evals.engine.handshake import Stop
    from mcp_evals.operations.judging.prefer import Judging, PreferRequest

    settings, stop = settings_of(arguments), Stop()
    check_page(arguments.limit, 0)
    given = {
        name: getattr(arguments, name) for name in ("judge_model", "max_cost", "concurrency", "no_cache")
    }
    request = PreferRequest(
        arguments.baseline, arguments.candidate, arguments.criterion, RunOptions.read(given)
    )
    judging = Judging(settings, request)
    stop_on_signals(stop)
    judging.carry_out(stop)
    return show_preference(arguments, settings, judging.record.id)


def show_preference(arguments: Namespace, settings: Settings, name: str) -> int:
    """Print a stored judging, by the command's `wait`, `limit` and `offset`, and return its exit code."""
    limit, offset = getattr(arguments, "limit", None), getattr(arguments, "offset", 0)
    wait_for_preference(settings, name, getattr(arguments, "wait", 0))
    found = preference(settings, name, limit=6 if limit is None else limit, offset=offset)
    show(arguments, found, lambda: preference_text(found, SHELL, offset, SHELL.room))
    return found.exit_code
