"""Tables and the progress bar, for a person at a terminal."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeRemainingColumn
from rich.progress import Progress as Bar
from rich.table import Table
from rich.text import Text

from mcp_evals.core.usage import format_cost
from mcp_evals.engine.recorder import Progress
from mcp_evals.json_models.comparison import Comparison, Sweep
from mcp_evals.json_models.results import Results
from mcp_evals.json_models.runs import Run, RunList, RunOutcome
from mcp_evals.reports import comparison as comparing
from mcp_evals.reports import figures, outcomes, runs
from mcp_evals.reports.advice import advice_lines
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.feedback import check_words
from mcp_evals.reports.results import detail_lines
from mcp_evals.support.text import listing, printable

_COLOURS = {
    r"\b(improved|IMPROVED|best|confirmed)\b|[1-9][\d,]* (passed|fixed)|^(passed|fixed|Gate met)": "green",
    (
        r"\b(regressed|REGRESSED|FAILED|Gate MISSED)\b|[1-9][\d,]* (failed|broken)|^(failed|broken|Could "
        r"not start)"
    ): "red",
    (
        r"\b(inconclusive|unconfirmed|INCONCLUSIVE|INTERRUPTED|CANCELLED|MIXED)\b|"
        r"[1-9][\d,]* (errored|errors?)|^(errored|Warning)"
    ): "yellow",
    r"^Next: .*": "dim",
}


def _text(plain: str, style: str = "") -> Text:
    """Never markup: users' text may hold anything."""
    text = Text(printable(plain), style=style)
    for pattern, colour in _COLOURS.items():
        text.highlight_regex(pattern, colour)
    return text


def _print(lines: Iterable[str], style: str = "") -> None:
    console = Console()
    for line in lines:
        console.print(_text(line, style), soft_wrap=True)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A column that is empty in every row is left out."""
    cells = [list(row) for row in rows]
    used = [place for place in range(len(header)) if any(row[place] for row in cells)]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for place in used:
        table.add_column(
            header[place], overflow="fold", no_wrap=header[place] in ("Run", "95% interval", "Mean")
        )
    for row in cells:
        table.add_row(*(_text(row[place]) for place in used))
    if cells:
        Console().print(table)


@contextmanager
def progress_bar() -> Iterator[Callable[[Progress], None]]:
    """Shows a bar on standard error, and gives the function that moves it."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.fields[trouble]}"),
    )
    with Bar(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("loading", total=None, trouble="")

        def update(now: Progress) -> None:
            trouble = [
                now.failed and f"[red]{now.failed:,} failed[/]",
                now.errored and f"[yellow]{now.errored:,} errored[/]",
                now.cost_usd and format_cost(now.cost_usd),
            ]
            bar.update(
                task,
                description=figures.line(now.eval, 30),
                total=now.total,
                completed=now.done,
                trouble=" ".join(str(part) for part in trouble if part),
            )

        yield update


def _summary(run: Run) -> None:
    _print([runs.headline(run)], "bold")
    _print(advice_lines(run, SHELL))
    _table(
        ("Scorer", "Mean", "95% interval", "Cases", "Change"),
        (
            (name, figures.score(s.mean), figures.interval(s.ci), runs.scored(s, -1), runs.against(run, name))
            for name, s in run.figures.items()
        ),
    )
    checks = {name: check_words(stats.check, stats.corrected) for name, stats in run.scorers.items()}
    _print(f"{name}: {words}" for name, words in checks.items() if words)
    _print(runs.remarks(run))


def show_outcome(outcome: RunOutcome) -> None:
    """Print all that one `run` command did."""
    _print(f"Could not start: {outcomes.problem_text(problem)}\n" for problem in outcome.problems)
    for sweep in outcome.sweeps:
        show_sweep(sweep)
        _print(outcomes.sweep_remarks(outcome, sweep))
    for run in outcomes.single_runs(outcome):
        _summary(run)
        _print([*runs.failure_lines(run, SHELL, SHELL.run_room), ""])
    if outcome.not_run:
        _print([f"Stopped before running: {listing(outcome.not_run)}"])


def show_sweep(sweep: Sweep) -> None:
    """Print a sweep's ranking."""
    _print([comparing.sweep_headline(sweep)], "bold")
    _table(
        ("Run", "Settings", "Mean", "95% interval", "Metrics", "Errored", "Cost", "Time", "Standing"),
        (
            (
                r.run,
                comparing.sweep_settings(r),
                figures.score(r.mean),
                figures.interval(r.ci),
                "; ".join(comparing.sweep_metrics(r, sweep)),
                str(r.errored or ""),
                format_cost(r.cost_usd),
                figures.seconds(r.latency_s),
                comparing.STANDINGS[r.standing],
            )
            for r in sweep.rows
        ),
    )


def show_results(results: Results, limit: int | None, **filters: object) -> None:
    """Print a run's summary and a page of its cases."""
    _summary(results.run)
    _print([runs.settings_line(results.run)], "dim")
    _print(["", *detail_lines(results, SHELL, SHELL.room, limit, **filters)])


def show_history(listed: RunList) -> None:
    """Print a page of the history."""

    def first_score(run: Run) -> str:
        return next((runs.mean(name, stats, run.cases.done) for name, stats in run.figures.items()), "")

    _table(
        ("Run", "Started (UTC)", "Eval", "Status", "Passed", "Score", "Branch", "Tags", "Tried"),
        (
            (
                r.id,
                figures.moment(r.started_at),
                r.eval,
                "" if r.status == "completed" else r.status.upper(),
                f"{r.cases.passed:,}/{r.cases.total:,}",
                first_score(r),
                r.git_branch or "",
                " ".join(r.tags),
                outcomes.tried_words(r),
            )
            for r in listed.runs
        ),
    )
    if len(listed.runs) < listed.total:
        _print([f"{len(listed.runs):,} of {listed.total:,} runs. --limit and --offset show others."], "dim")


def show_comparison(comparison: Comparison, offset: int) -> None:
    """Print a comparison and its changed cases."""
    _print([*comparing.fresh_lines(comparison), comparing.headline(comparison)], "bold")
    _table(
        ("Scorer", "Mean", "Change", "95% interval", "Verdict"),
        (
            (
                name,
                f"{figures.score(c.baseline)} → {figures.score(c.candidate)}",
                figures.change(c.delta),
                figures.interval(c.ci, signed=True),
                f"{c.verdict}, {comparing.evidence(c)}",
            )
            for name, c in comparison.changes.items()
        ),
    )
    _print(
        f"{name}: {caution}"
        for name, change in comparison.changes.items()
        for caution in comparing.cautions(change)
    )
    _print(
        [
            *comparing.context_lines(comparison),
            "",
            *comparing.changed_case_lines(comparison, SHELL, offset, SHELL.room),
        ]
    )
