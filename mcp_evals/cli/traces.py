import json
from argparse import ArgumentParser, Namespace

from mcp_evals.cli.common import settings_of, show
from mcp_evals.datasets.dataset import Dataset
from mcp_evals.datasets.from_traces import FEEDBACK_FILTERS, TraceFilter, trace_cases
from mcp_evals.operations.production.traces import list_traces, show_trace
from mcp_evals.operations.workspace import check_page
from mcp_evals.project.settings import Settings
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.traces import trace_text, traces_text
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import plural


def configure(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("trace", nargs="?", help="show this trace; a span's or a completion's id also serves")
    add("--name", help="spans with this name or pattern (default: each trace's outermost)")
    add("--capability", help="only those with an online score for it")
    add("--session", metavar="ID", help="only those of this session")
    add("--tag", metavar="NAME[=VALUE]", help="only those with this tag")
    add("--signal", metavar="NAME[=VALUE]", help="only those with this signal")
    add("--score", metavar="SCORER", help="only those that failed this online scorer")
    add("--feedback", choices=FEEDBACK_FILTERS, help="only those with such feedback")
    add("--since", metavar="WHEN", help="a date, a time, or an age such as 7d")
    add("--until", metavar="WHEN", help="the end of the period, itself left out")
    add("--limit", type=int, metavar="N", help="default: 20, or all for --export")
    add("--offset", type=int, default=0, metavar="N", help="how many to pass over")
    add("--export", metavar="FILE", help="write them as cases, in JSONL")


def execute(arguments: Namespace) -> int:
    """List traces, show one, or export them as cases."""
    settings = settings_of(arguments)
    filters = {name: getattr(arguments, name) for name in TraceFilter.__dataclass_fields__}
    if arguments.trace:
        trace = show_trace(settings, arguments.trace)
        show(arguments, trace, lambda: trace_text(trace, SHELL, arguments.offset))
    elif arguments.export:
        _export(arguments, settings, TraceFilter(**filters))
    else:
        listed = list_traces(
            settings,
            TraceFilter(**filters),
            limit=20 if arguments.limit is None else arguments.limit,
            offset=arguments.offset,
        )
        show(arguments, listed, lambda: traces_text(listed, SHELL, arguments.offset, **filters))
    return 0


def _export(arguments: Namespace, settings: Settings, wanted: TraceFilter) -> None:
    path = arguments.export
    check_page(arguments.limit, 0)
    if path.lower().endswith((".csv", ".tsv", ".xlsx", ".yaml", ".parquet")):
        raise UsageError(f"Cases are exported as JSONL, so name a .jsonl file, not {path}.")
    try:
        count = Dataset(trace_cases(settings, wanted, arguments.limit)).to_jsonl(path)
    except OSError as problem:
        raise UsageError(f"Cannot write {path}: {problem.strerror}. Choose another file.") from None
    if arguments.json:
        print(json.dumps({"path": path, "cases": count}))
    elif count:
        print(f"Wrote {plural(count, 'case')} to {path}")
    else:
        print(f"Wrote 0 cases to {path}. Only a span whose input was kept makes one.")
