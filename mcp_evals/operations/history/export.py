"""A run as a file for people and for other programs."""

from collections.abc import Callable, Iterator
from typing import Any

from mcp_evals.json_models.comparison import Comparison
from mcp_evals.json_models.results import CaseResult
from mcp_evals.json_models.runs import Run
from mcp_evals.operations.comparing.baselines import EXPORT_FORMAT
from mcp_evals.operations.comparing.choosing import default_baseline
from mcp_evals.operations.comparing.compare import compare_sides
from mcp_evals.operations.comparing.naming import find_run
from mcp_evals.operations.comparing.pairing import Side
from mcp_evals.operations.history.results import as_case_result
from mcp_evals.operations.history.shown_run import as_run
from mcp_evals.operations.workspace import open_history
from mcp_evals.project.root import is_dotenv
from mcp_evals.project.settings import Settings
from mcp_evals.reports import exports
from mcp_evals.store import cases
from mcp_evals.store.database import History
from mcp_evals.store.records import CaseRecord, Part, RunRecord
from mcp_evals.support.errors import UsageError
from mcp_evals.support.storable import encode
from mcp_evals.versions.archive import Archive

FORMATS = ("json", "jsonl", "csv", "junit", "markdown", "html")


def export(
    settings: Settings,
    run: str,
    format: str,
    warn: Callable[[str], None] = lambda _: None,
    *,
    held_out: bool = False,
) -> Iterator[str]:
    """Pieces of text, so that a run of any size is written with little memory.

    With `held_out`, the held-out cases are written too. A report for people gives them a part of their own.
    """
    if format not in FORMATS:
        raise UsageError(f"format must be one of {', '.join(FORMATS)}, not {format!r}.")
    with open_history(settings) as history:
        record = find_run(settings, history, run, whole=True)
        if record.scope != "all" or record.status != "completed":
            warn(f"Run {record.id} holds only some of its eval's cases, so it is a poor baseline.")
        elif record.sweep and run != record.id:
            warn(
                f"Run {record.id} is one setting of a sweep, since the defaults have no run. Run them, and "
                "export again."
            )
        archive = Archive(settings, history)
        part: Part = "all" if held_out and record.state.held_out else "shown"
        is_report = format in ("markdown", "html")
        shown = as_run(history, record, "shown" if is_report else part)
        parts = [shown, *([as_run(history, record, "held_out")] if is_report and part == "all" else [])]
        rows = cases.everything(history, record.id, part)
        if chosen := record.state.comparison:
            shown.comparison = Comparison.model_validate(chosen)
        elif is_report and (earlier := default_baseline(archive, record)):
            shown.comparison = compare_sides(archive, Side(history, earlier), Side(history, record))
        shown.edit = None
        if shown.comparison:
            shown.comparison.edit = None
        if format == "json":
            head = {"format": EXPORT_FORMAT, "run": shown.model_dump(mode="json"), "total": shown.cases.done}
            yield encode(head | {"record": _to_share(record)})[:-1] + ',"cases":['
            yield from (
                ("," if number else "") + "\n" + encode(_whole(row)) for number, row in enumerate(rows)
            )
            yield "\n]}\n"
        elif format == "jsonl":
            yield from (encode({"run": shown.id, "eval": shown.eval, **_whole(row)}) + "\n" for row in rows)
        elif format == "html":
            from mcp_evals.reports.html import pages

            yield from pages.standalone(
                [(one, _first_cases(history, one, pages.EXPORTED_CASES)) for one in parts]
            )
        elif format == "markdown":
            yield "\n".join(exports.markdown(one, _first_failures(history, one)) for one in parts)
        else:
            yield from (exports.csv if format == "csv" else exports.junit)(shown, map(as_case_result, rows))


def _first_cases(history: History, run: Run, most: int) -> Iterator[CaseResult]:
    return map(as_case_result, cases.page(history, run.id, limit=most, part=run.part)[0])


def _first_failures(history: History, run: Run) -> list[CaseResult]:
    return [case for case in _first_cases(history, run, 50) if case.status in ("failed", "errored")]


def _to_share(record: RunRecord) -> dict[str, Any]:
    """An export is shared. It has no line of code, and no hash of a .env to test guesses against."""
    code = {name: digest for name, digest in record.code.items() if not is_dotenv(name)}
    stored = record.to_json()
    state = {
        name: value for name, value in stored["state"].items() if name not in ("dotenv", "quoted", "edit")
    }
    return stored | {"code": code, "state": state}


def _whole(row: CaseRecord) -> dict[str, Any]:
    """The case as `results` gives it, with what a baseline needs besides."""
    stored = {"position": row.position, "duration_s": row.duration_s, "marks": row.marks.to_json()}
    return as_case_result(row).model_dump() | stored
