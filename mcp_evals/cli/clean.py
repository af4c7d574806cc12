"""The command that removes old results and cached replies."""

import sys
from argparse import ArgumentParser, Namespace

from mcp_evals.cli.common import settings_of, show
from mcp_evals.operations.history.clean import Cleaning, clean, plan_cleaning
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import listing, plural


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--results", action="store_true", help="runs and traces (default: these and the cache)"
    )
    parser.add_argument("--cache", action="store_true", help="cached replies and results")
    parser.add_argument("--days", type=float, metavar="N", help="only what is older than N days")
    parser.add_argument(
        "--references", action="store_true", help="also each eval's reference, best and start"
    )
    parser.add_argument("-y", "--yes", action="store_true", help="do not ask; needed when not on a terminal")


def _what(plan: Cleaning) -> str:
    ids = f" ({listing(plan.runs, 8)})" if plan.runs else ""
    live = f" Live, and left alone: {listing(plan.live_runs)}." if plan.live_runs else ""
    kept = f" Kept as references: {listing(plan.references, 8)}." if plan.references else ""
    return (
        f"{plural(len(plan.runs), 'run')}{ids}, {plural(plan.traces, 'trace')} and "
        f"{plural(plan.cache_entries, 'cache entry', 'cache entries')}.{live}{kept}"
    )


def execute(arguments: Namespace) -> int:
    settings = settings_of(arguments)
    plan = plan_cleaning(
        settings,
        cache=arguments.cache,
        results=arguments.results,
        days=arguments.days,
        references=arguments.references,
    )
    if (plan.runs or plan.cache_entries or plan.traces) and not arguments.yes:
        if arguments.json or not (sys.stdin.isatty() and sys.stdout.isatty()):
            raise UsageError(f"This would remove {_what(plan)} Nothing was removed: add --yes to go ahead.")
        print(f"This will remove {_what(plan)} Go ahead? [y/N] ", end="", flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            print("Nothing was removed.")
            return 0
    done = clean(settings, plan)
    show(arguments, done, lambda: f"Removed {_what(done)}")
    return 0
