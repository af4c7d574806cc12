"""Several runs as text: what one command did, and the history."""

from collections.abc import Iterator

from mcp_evals.json_models.base import Problem
from mcp_evals.json_models.comparison import Sweep
from mcp_evals.json_models.runs import Run, RunList, RunOutcome
from mcp_evals.reports import figures
from mcp_evals.reports.audience import Audience
from mcp_evals.reports.comparison import sweep_text
from mcp_evals.reports.figures import line
from mcp_evals.reports.runs import counts, mean, run_text
from mcp_evals.reports.truncation import as_many_as_fit, room_left
from mcp_evals.reports.versions import edit_words
from mcp_evals.support.text import listing, plural

_SMALLEST_REPORT = 1200


def problem_text(problem: Problem, *, with_traceback: bool = True) -> str:
    """Why an eval could not start, and where."""
    place = f"{problem.file}:{problem.line}" if problem.line else problem.file
    # A traceback of one frame says no more than the place does.
    deep = with_traceback and problem.traceback and problem.traceback.count('  File "') != 1
    return f"{line(place, 300)}: {line(problem.message, 1200)}" + (
        f"\n{(problem.traceback or '')[-1500:]}" if deep else ""
    )


def history_line(run: Run) -> str:
    """A run as one line of a list."""
    means = "; ".join(mean(name, stats, run.cases.done) for name, stats in list(run.figures.items())[:3])
    labels = [*run.tags, f"sweep {run.sweep}"] if run.sweep else run.tags
    parts = [
        f"{run.id} {figures.moment(run.started_at)} {line(run.eval, 80)}",
        "" if run.status == "completed" else run.status.upper(),
        counts(run),
        means,
        run.advice.action if run.advice else "",
        f"on {line(run.git_branch, 60)}" if run.git_branch else "",
        line(listing(labels, 5), 120) if labels else "",
    ]
    return " · ".join(part for part in parts if part)


def tried_words(run: Run) -> str:
    """What a run tried: its note, and what was edited or set for it."""
    parts = [
        run.note and line(run.note, 200),
        run.at and f"the code of {line(run.at, 60)}",
        run.mixed and "mixed",
        run.edit and edit_words(run.edit, 260),
        run.repeats and f"the same version as {run.repeats}",
    ]
    return " · ".join(part for part in parts if isinstance(part, str) and part)


def _log_entry(run: Run) -> str:
    return f"{history_line(run)}\n  {tried}" if (tried := tried_words(run)) else history_line(run)


def outcome_text(outcome: RunOutcome, audience: Audience) -> str:
    """All that one `run` command did. Where its runs are too many for a report each, each gets a line."""
    few = len(outcome.problems) <= 3
    blocks = [f"Could not start: {problem_text(problem, with_traceback=few)}" for problem in outcome.problems]
    blocks = as_many_as_fit(blocks, audience.room // 3)
    if hidden := len(outcome.problems) - len(blocks):
        blocks.append(f"{plural(hidden, 'more problem')}: {audience.call('check')}")
    for sweep in outcome.sweeps:
        notes = as_many_as_fit(sweep_remarks(outcome, sweep), 900)
        share = min(audience.run_room, audience.room // (2 * len(outcome.sweeps)))
        blocks.append("\n".join([sweep_text(sweep, audience, room_left(share, notes)), *notes]))
    single = single_runs(outcome)
    room = room_left(audience.room - 400, blocks)
    if single and (share := min(audience.run_room, room // len(single) - 2)) >= _SMALLEST_REPORT:
        blocks += [run_text(run, audience, share) for run in single]
    elif single:
        worst_first = sorted(
            single, key=lambda run: (run.status == "completed", -run.cases.errored - run.cases.failed)
        )
        lines = as_many_as_fit((_brief(run) for run in worst_first), room)
        more = (
            f"{plural(len(single) - len(lines), 'more run')}: {audience.call('results', limit=len(single))}. "
            if len(lines) < len(single)
            else ""
        )
        blocks.append("\n".join([*lines, f"{more}Next: {audience.call('results', run=worst_first[0].id)}"]))
    if outcome.not_run:
        blocks.append(f"Stopped before running: {line(listing(outcome.not_run, 10), 300)}")
    return "\n\n".join(blocks)


def _brief(run: Run) -> str:
    parts = [history_line(run)]
    if run.comparison and not run.advice:
        parts.append(run.comparison.verdict)
    if run.reference and run.reference.verdict in ("regressed", "mixed"):
        parts.append(f"{run.reference.verdict} since its reference")
    if run.holdout and run.holdout.verdict:
        parts.append(run.holdout.verdict)
    if any(gate.outcome == "missed" for gate in run.gates):
        parts.append("GATE MISSED")
    return " · ".join(parts)


def single_runs(outcome: RunOutcome) -> list[Run]:
    """Those that no sweep's table shows."""
    swept = {row.run for sweep in outcome.sweeps for row in sweep.rows}
    return [run for run in outcome.runs if run.id not in swept]


def sweep_remarks(outcome: RunOutcome, sweep: Sweep) -> list[str]:
    """What its runs have to say, each thing once."""
    said = (text for run in outcome.runs if run.sweep == sweep.id for text in _remarks(run))
    return list(dict.fromkeys(said))


def _remarks(run: Run) -> Iterator[str]:
    yield from (
        line(text, 260)
        for text in (run.message, *(f"Warning: {warning}" for warning in run.warnings))
        if text
    )
    yield from (
        f"Gate MISSED in {run.id}: {line(gate.name, 60)}, {line(gate.detail, 100)}"
        for gate in run.gates
        if gate.outcome == "missed"
    )


def history_text(
    listed: RunList, audience: Audience, offset: int = 0, command: str = "results", **filters: object
) -> str:
    """A page of the history. `command` and `filters` spell the call for the next one."""
    if not listed.total:
        return f"No runs {'match' if any(filters.values()) else 'yet'}. Next: {audience.call('run')}"
    lines = as_many_as_fit(map(_log_entry, listed.runs), audience.room - 500)
    if (rest := listed.total - offset - len(lines)) > 0:
        next_page = audience.call(command, **filters, offset=offset + len(lines))
        lines.append(f"{plural(rest, 'older run')}. Next: {next_page}")
    return "\n".join(
        [f"{plural(listed.total, 'run')}, newest first (times in UTC)", *_bests(listed, offset), *lines]
    )


def _bests(listed: RunList, offset: int) -> Iterator[str]:
    """Where each eval stood after its newest run, for whoever picks the work up from here."""
    climbs = {run.eval: run.climb for run in reversed(listed.runs) if run.climb and not (offset or run.sweep)}
    for name, climb in list(climbs.items())[:10]:
        if climb.tries:
            last = (
                "The last run is of that version." if climb.is_best else "The last run is of another version."
            )
            yield (
                f"Best of {line(name, 80)} so far: {climb.best}, after {plural(climb.tries, 'try', 'tries')} "
                f"since {climb.start}. {last}"
            )
