"""A run as CSV, JUnit XML and Markdown. Users' text stays text in each."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from csv import writer
from itertools import chain
from typing import Any
from xml.sax.saxutils import escape, quoteattr

from mcp_evals.json_models.comparison import Comparison, ScorerChange
from mcp_evals.json_models.results import CaseResult
from mcp_evals.json_models.runs import Run
from mcp_evals.reports import comparison as comparing
from mcp_evals.reports import figures, runs
from mcp_evals.reports.advice import advice_lines
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.results import telling_trial
from mcp_evals.support.text import as_text, plural, printable, shorten, show

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_MARKDOWN_SYNTAX = re.compile(r"[\\`*\[\]|~#!$@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")


def csv(run: Run, cases: Iterable[CaseResult]) -> Iterator[str]:
    """A row for each trial."""
    scorers = [f"{name}{suffix}" for name in run.scorers for suffix in ("", "_reason")]
    header = [
        "id",
        "status",
        "trial",
        "input",
        "expected",
        "output",
        "error",
        *scorers,
        "duration_s",
        "metadata",
        "facts",
        *(["held_out"] if run.part == "all" else []),
    ]
    buffer = io.StringIO()
    table = writer(buffer)
    for row in chain([header], (row for case in cases for row in _csv_rows(run, case))):
        table.writerow(map(_csv_cell, row))
        yield buffer.getvalue()
        buffer.seek(0)
        buffer.truncate()


def _csv_rows(run: Run, case: CaseResult) -> Iterator[list[Any]]:
    for number, trial in enumerate(case.trials):
        cells: list[Any] = []
        for name in run.scorers:
            score = trial.scores.get(name)
            cells += [score.value, score.error or score.reason] if score else [None, None]
        yield [
            case.id,
            case.status,
            number,
            case.input,
            case.expected,
            trial.output,
            trial.error,
            *cells,
            trial.duration_s,
            case.metadata or None,
            case.facts or None,
            *([case.held_out] if run.part == "all" else []),
        ]


def _csv_cell(value: Any) -> str:
    text = "" if value is None else printable(as_text(value))
    # A spreadsheet reads a leading apostrophe as "this is text".
    return f"'{text}" if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def junit(run: Run, cases: Iterable[CaseResult]) -> Iterator[str]:
    """Missed gates and an unfinished run are test cases too, so that CI cannot show them as green."""
    missed = [gate for gate in run.gates if gate.outcome == "missed"]
    unfinished = run.status != "completed"
    counts = _attributes(
        name=run.eval,
        tests=run.cases.done + len(missed) + unfinished,
        failures=run.cases.failed + len(missed),
        errors=run.cases.errored + unfinished,
        skipped=run.cases.skipped,
        time=run.duration_s,
    )
    yield (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<testsuites {counts}>\n<testsuite {counts} '
        f"{_attributes(timestamp=run.started_at[:19])}>\n<properties>"
    )
    yield (
        "".join(
            f"<property {_attributes(name=name, value=stats.mean)}/>" for name, stats in run.figures.items()
        )
        + "</properties>\n"
    )
    for case in cases:
        trial = next((trial for trial in case.trials if trial.error), telling_trial(case, run.diagnostics))
        shown = {
            "input": case.input,
            **({"expected": case.expected} if case.has_expected else {}),
            "output": trial.output,
        }
        body = "\n".join(
            [*(f"{name}: {show(value, 2000)}" for name, value in shown.items()), trial.traceback or ""]
        )
        yield _test_case(
            run,
            case.id,
            trial.duration_s or 0,
            {"failed": "failure", "errored": "error", "skipped": "skipped"}.get(case.status),
            case.cause,
            body,
        )
    yield from (_test_case(run, f"gate {gate.name}", 0, "failure", gate.detail, "") for gate in missed)
    if unfinished:
        yield _test_case(
            run, "the run completes", 0, "error", f"{run.status}: {runs.counts(run)}", run.message or ""
        )
    yield "</testsuite>\n</testsuites>\n"


def _test_case(run: Run, name: str, time: float, outcome: str | None, message: str | None, body: str) -> str:
    inner = (
        f"<{outcome} {_attributes(message=message or outcome)}>{escape(printable(body))}</{outcome}>"
        if outcome
        else ""
    )
    return f"<testcase {_attributes(classname=run.eval, name=name, time=f'{time:.6f}')}>{inner}</testcase>\n"


def _attributes(**values: Any) -> str:
    return " ".join(f"{name}={quoteattr(printable(str(value)))}" for name, value in values.items())


def _markdown_text(text: str, most: int = 300) -> str:
    return escape(
        _MARKDOWN_SYNTAX.sub(r"\\\g<0>", shorten(" ".join(printable(shorten(text, 4 * most)).split()), most))
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    lines = ["| " + " | ".join(map(_markdown_text, row)) + " |" for row in rows]
    return ["| " + " | ".join(header) + " |", "|" + "---|" * len(header), *lines, ""] if lines else []


def markdown(run: Run, failures: Sequence[CaseResult]) -> str:
    """The run's summary and these failures, as for a pull request."""
    lines = [f"## {_markdown_text(run.eval)}", "", _markdown_text(runs.headline(run).partition(" · ")[2]), ""]
    lines += _table(
        ("Scorer", "Mean", "95% interval", "Cases", "Change"),
        (
            (
                name,
                figures.score(stats.mean),
                figures.interval(stats.ci).strip("[]").replace(", ", " to "),
                runs.scored(stats, -1),
                runs.against(run, name),
            )
            for name, stats in run.figures.items()
        ),
    )
    if run.part != "held_out":
        remarks = (*advice_lines(run, SHELL), *runs.remarks(run))
        lines += [*(f"- {_markdown_text(remark, 600)}" for remark in remarks), ""]
    lines += _table(
        ("Cases", "Status", "Cause", "Example"),
        ((f"{g.count:,}", g.status, g.cause, f"{g.case} {g.input}") for g in run.groups),
    )
    lines += _table(
        ("Case", "Input", "Expected", "Output", "Cause"),
        (
            (
                c.id,
                as_text(c.input),
                as_text(c.expected) if c.has_expected else "",
                trial.error or as_text(trial.output),
                c.cause or "",
            )
            for c, trial in ((case, telling_trial(case, run.diagnostics)) for case in failures)
        ),
    )
    if (rest := run.cases.failed + run.cases.errored - len(failures)) > 0:
        listing = SHELL.call("results", run=run.id, held_out=run.part == "held_out")
        lines.append(f"{rest:,} more did not pass. `{listing}` lists them.")
    return "\n".join(lines).rstrip() + "\n"


def comparison_markdown(comparison: Comparison) -> str:
    """A comparison as the summary of a pull request."""

    def changes(named: Mapping[str, ScorerChange]) -> list[str]:
        return _table(
            ("Scorer", "Before", "After", "Change", "95% interval", "Verdict"),
            (
                (
                    name + " (diagnostic)" * (name in comparison.diagnostics),
                    figures.score(change.baseline),
                    figures.score(change.candidate),
                    figures.change(change.delta),
                    figures.interval(change.ci, signed=True).strip("[]").replace(", ", " to "),
                    change.verdict,
                )
                for name, change in named.items()
            ),
        )

    fresh = comparison.fresh
    lines = [f"## {_markdown_text(comparison.eval)}: {fresh.verdict if fresh else comparison.verdict}", ""]
    if fresh:
        lines += [
            f"On {plural(fresh.cases, 'case')} added after the choice was made:",
            "",
            *changes(fresh.scorers),
            *(f"{_markdown_text(note, 1000)}\n" for note in fresh.notes),
        ]
    lines += [
        _markdown_text(comparing.headline(comparison).split(" · ", 2)[2], 600),
        "",
        *changes(comparison.changes),
    ]
    lines += [f"- {_markdown_text(remark, 1000)}" for remark in comparing.context_lines(comparison)] + [""]
    lines += _table(
        ("Change", "Input", "Before", "After"),
        (
            (
                case.change,
                as_text(case.input),
                case.baseline_error or as_text(case.baseline_output),
                case.candidate_error or as_text(case.candidate_output),
            )
            for case in comparison.cases
        ),
    )
    if (rest := comparison.changed_cases - len(comparison.cases)) > 0:
        lines += [f"{plural(rest, 'more case')} changed.", ""]
    if comparison.patch:
        fence = "`" * max([3, *(len(ticks) + 1 for ticks in re.findall("`+", comparison.patch))])
        lines += [f"{fence}diff", comparison.patch.removesuffix("\n"), fence]
    return "\n".join(lines).rstrip() + "\n"
