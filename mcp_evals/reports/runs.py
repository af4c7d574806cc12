"""A run as a few lines: the verdict first, failures grouped, the next call spelled out."""

from collections.abc import Iterator

from mcp_evals.json_models.runs import Group, ModelUsage, Run, ScorerStats
from mcp_evals.reports import figures
from mcp_evals.reports.advice import advice_lines, series_lines, shown_comparison
from mcp_evals.reports.audience import SHELL, Audience
from mcp_evals.reports.comparison import other_differences, prefer_call, verdict_words
from mcp_evals.reports.evidence import evidence_lines
from mcp_evals.reports.feedback import check_words
from mcp_evals.reports.figures import line
from mcp_evals.reports.server_tools import tool_lines
from mcp_evals.reports.truncation import as_many_as_fit, room_left
from mcp_evals.reports.versions import edit_words
from mcp_evals.support.text import listing, plural, show

# Loading that takes less than this, or than this share of the run's own time, is not worth a mention.
_NOTABLE_LOAD_S, _NOTABLE_LOAD_SHARE = 0.5, 0.2
_MOST_WARNINGS = 4
# A smaller limit is a quick trial of the eval, whose score nobody will go by.
_FEWEST_TO_SAMPLE = 5
_ROLES = {"user": "simulated user"}


def counts(run: Run) -> str:
    """Such as "400 cases and 100 held out: 352 passed, 48 failed"."""
    cases = run.cases
    size = plural(cases.total, "held-out case" if run.part == "held_out" else "case")
    if cases.done != cases.total:
        size = f"{cases.done:,} of {size}"
    if run.holdout and run.part == "shown":
        size += f" and {run.holdout.cases:,} held out"
    if run.available and not run.stopped_early:
        size += f" (of {run.available:,})"
    if run.trials > 1:
        size += f" × {run.trials} trials"
    if not run.scorers:
        errored = f", {cases.errored:,} errored" if cases.errored else ""
        return f"{size}: {cases.skipped:,} not scored{errored}"
    others = {"failed": cases.failed, "errored": cases.errored, "skipped": cases.skipped}
    parts = [f"{cases.passed:,} passed", *(f"{count:,} {name}" for name, count in others.items() if count)]
    if run.failed_trials_of_passed:
        parts[0] += (
            f" (but {run.failed_trials_of_passed:,} of their {cases.passed * run.trials:,} trials failed)"
        )
    return f"{size}: {', '.join(parts)}"


def headline(run: Run) -> str:
    """The first line of a run's report."""
    parts = [
        line(run.eval, 100),
        f"run {run.id}",
        "" if run.status == "completed" else run.status.upper(),
        f"at {line(run.at, 60)}" if run.at else "",
        "MIXED" if run.mixed else "",
        "stopped early" if run.stopped_early else "",
        counts(run),
        _time(run),
        _spending(run),
    ]
    return " · ".join(part for part in parts if part)


def _spending(run: Run) -> str:
    if not run.usage and run.cost_usd is not None:
        return ""
    replayed = sum(row.cached_calls for row in run.usage if row.role == "task")
    return figures.cost(run.cost_usd, run.least_cost_usd) + (
        f", {plural(replayed, 'call')} replayed" if replayed else ""
    )


def _time(run: Run) -> str:
    if not run.load_s or run.load_s < max(_NOTABLE_LOAD_S, _NOTABLE_LOAD_SHARE * run.duration_s):
        return figures.seconds(run.duration_s)
    return f"{figures.seconds(run.duration_s + run.load_s)} ({figures.seconds(run.load_s)} loading)"


def scored(stats: ScorerStats, cases: int) -> str:
    """How many cases are behind a mean, unless it is all of them."""
    if stats.scored == cases and not stats.errors and not stats.clusters:
        return ""
    parts = [
        f"{stats.scored:,} scored",
        stats.errors and plural(stats.errors, "error"),
        stats.skipped and f"{stats.skipped:,} skipped",
        stats.clusters and plural(stats.clusters, "cluster"),
    ]
    return ", ".join(part for part in parts if part)


def mean(name: str, stats: ScorerStats, cases: int) -> str:
    """A scorer's name, mean and interval."""
    value = "no score" if stats.mean is None else f"{figures.score(stats.mean)} {figures.interval(stats.ci)}"
    behind = scored(stats, cases)
    return f"{line(name, 60)} {value}" + (f" ({behind})" if behind else "")


def saved(run: Run) -> str:
    """What follows a cost that the cache has lowered."""
    dollars = sum(usage.saved_usd for usage in run.usage)
    return f", and {figures.cost(dollars)} more without the cache" if dollars else ""


def against(run: Run, name: str) -> str:
    """One scorer's change from the baseline, if it was compared."""
    comparison = shown_comparison(run)
    if not comparison or not (change := comparison.changes.get(name)):
        return ""
    is_partial = change.n and change.n != run.figures[name].scored and not comparison.unpaired
    over = f" on {change.n:,} shared" if is_partial else ""
    if comparison is run.against_best and run.advice and run.advice.runs != (1, 1):
        # The verdict on the two runs alone is compare's.
        return f"against {comparison.baseline}{over}, over all runs of both: {figures.change(change.delta)}"
    return f"against {comparison.baseline}{over}: {verdict_words(change, comparison.unpaired)}"


def scorer_lines(run: Run) -> Iterator[str]:
    """Each scorer's mean and each metric, with its change from the baseline."""
    for name, stats in run.figures.items():
        parts = (
            mean(name, stats, run.cases.done)
            + " (goal)" * (name == run.goal)
            + " (diagnostic)" * (name in run.diagnostics),
            against(run, name),
            check_words(stats.check, stats.corrected),
        )
        yield " · ".join(filter(None, parts))


def remarks(run: Run, audience: Audience = SHELL, *, all_warnings: bool = False) -> Iterator[str]:
    """What a reader must know in order to trust the scores, most pressing first."""
    if run.message:
        yield line(run.message, 600)
    for gate in sorted(run.gates, key=lambda gate: gate.outcome == "met")[:6]:
        outcome = gate.outcome if gate.outcome == "met" else gate.outcome.upper()
        yield f"Gate {outcome}: {line(gate.name, 60)}, {line(gate.detail, 260)}"
    yield from series_lines(run, audience)
    if run.stopped_early:
        yield (
            "It stopped early, since the verdict was clear. To run the rest: "
            f"{audience.call('run', resume=run.id)}"
        )
    elif run.limit and run.limit >= _FEWEST_TO_SAMPLE:
        of_all = f" of {run.available:,}" if run.available else ""
        yield (
            f"These are only the first {run.limit:,}{of_all} cases, which may not be typical. "
            f"For a random pick: {audience.call('run', target=run.eval, sample=run.limit)}"
        )
    if run.evidence:
        yield from evidence_lines(run.evidence)
    warnings = run.warnings if all_warnings else run.warnings[:_MOST_WARNINGS]
    yield from (f"Warning: {line(warning, 400 if all_warnings else 260)}" for warning in warnings)
    if hidden := len(run.warnings) - len(warnings):
        yield f"{plural(hidden, 'more warning')}: {audience.call('results', run=run.id)}"
    yield from _comparison_remarks(run)
    if run.server_tools:
        yield from tool_lines(run.server_tools)
    if run.usage:
        yield usage_line(run)
    if run.unknown_costs:
        yield f"Cost unknown for: {line('; '.join(run.unknown_costs), 300)}."
    if run.cached_cases:
        yield f"{plural(run.cached_cases, 'case')} unchanged, from the cache."
    if run.flaky:
        yield f"{plural(run.flaky, 'case')} flaky: passed in some trials and failed in others."
    if run.facts:
        yield "Totals: " + line(listing(_totals(run), 14), 450)


def _totals(run: Run) -> Iterator[str]:
    for name, fact in run.facts.items():
        bound = name.endswith("cost_usd") and run.facts.get(name.removesuffix("usd") + "is_lower_bound")
        yield f"{name} {'at least ' if bound and bound['total'] else ''}{figures.number(fact['total'])}"


def _comparison_remarks(run: Run) -> Iterator[str]:
    comparison = shown_comparison(run)
    if run.edit:
        since = "" if comparison and comparison.baseline == run.edit.since else f" since {run.edit.since}"
        yield f"Changed{since}: {edit_words(run.edit)}"
    if run.repeats and not (run.climb and run.climb.is_best):
        yield f"This very version was tried before, in run {run.repeats}."
    if not comparison:
        return
    said = run.edit if run.edit and run.edit.since == comparison.baseline else None
    if differences := other_differences(comparison, said):
        yield f"Differs from {comparison.baseline}: {line('; '.join(differences), 300)}"
    why = run.advice and run.advice.why
    for note in [note for note in comparison.notes if not (why and why in note)][:4]:
        # A run of some cases is meant to lack the others.
        if run.scope == "all" or "only in the baseline" not in note:
            yield f"Note: {line(note, 200)}"


def usage_line(run: Run) -> str:
    """The calls, tokens and cost of each role, such as the task and its judges."""
    roles = dict.fromkeys(row.role for row in run.usage)
    return "Models: " + "; ".join(
        f"{_ROLES.get(role, role)} {_usage_words([row for row in run.usage if row.role == role])}"
        for role in roles
    )


def _usage_words(rows: list[ModelUsage]) -> str:
    parts = []
    if calls := sum(row.calls for row in rows):
        cost = None if any(row.cost_usd is None for row in rows) else sum(row.cost_usd or 0 for row in rows)
        tokens = sum(row.input_tokens + row.output_tokens for row in rows)
        parts.append(
            f"{plural(calls, 'call')}, {tokens:,} tokens" + (f", {figures.cost(cost)}" * (cost is not None))
        )
    if cached := sum(row.cached_calls for row in rows):
        parts.append(f"{plural(cached, 'call')} from the cache")
    return " + ".join(parts)


def group_line(group: Group) -> str:
    """A count and its cause, and then the case that serves as the example."""
    causes = group.cause.split(" | ")
    cause = " | ".join(_without_middle(one, max(220 // len(causes), 70)) for one in causes)
    example = f" → {line(_without_middle(group.example, 140), 160)}" if group.example else ""
    return (
        f"{group.count:,} {group.status}: {line(cause, 400)}     "
        f"{figures.case_id(group.case)} {line(group.input, 70)}{example}"
    )


def _without_middle(cause: str, most: int) -> str:
    """The end holds an error's place, and whether the group's causes vary."""
    return cause if len(cause) <= most else f"{cause[: most // 2]}…{cause[10 - most // 2 :]}"


def next_step(run: Run, audience: Audience) -> str:
    """The one or two calls that are most likely wanted now."""
    if run.status == "running":
        return (
            f"Next: {audience.call('results', run=run.id, wait=45)}, or {audience.call('cancel', run=run.id)}"
        )
    steps = []
    if run.status != "completed" and run.file:
        steps.append(audience.call("run", resume=run.id, max_cost=run.max_cost))
    if example := next((group for group in run.groups if group.status != "skipped"), None):
        steps.append(audience.call("results", run=run.id, case=figures.case_id(example.case)))
    comparison = shown_comparison(run)
    if comparison and comparison.changed_cases:
        steps.append(audience.call("compare", baseline=comparison.baseline, candidate=run.id))
    elif comparison and comparison.paired and not run.figures:
        steps.append(prefer_call(comparison, audience))
    return "Next: " + (" or ".join(steps[:2]) or audience.call("results", run=run.id))


def failure_lines(run: Run, audience: Audience, room: int, *, with_next: bool = True) -> list[str]:
    """The biggest groups of failures that fit, and the next step."""
    step = next_step(run, audience) if with_next else ""
    lines = as_many_as_fit(map(group_line, run.groups[:9]), room - len(step) - 120)
    if groups := run.group_count - len(lines):
        rest = run.cases.done - run.cases.passed - sum(group.count for group in run.groups[: len(lines)])
        more = audience.call("results", run=run.id, groups=True, held_out=run.part == "held_out")
        lines.append(f"{rest:,} more in {plural(groups, 'group')}: {more}")
    return [*lines, step] if step else lines


def run_text(run: Run, audience: Audience, room: int | None = None, *, with_next: bool = True) -> str:
    """A run's whole report, in at most `room` characters."""
    room = room or audience.run_room
    in_full = audience.call("results", run=run.id)
    every_scorer = list(scorer_lines(run))
    scorers = as_many_as_fit(every_scorer, room * 2 // 5)
    lines = [headline(run), *advice_lines(run, audience), *scorers]
    if hidden := len(every_scorer) - len(scorers):
        lines.append(f"{plural(hidden, 'more scorer')}: {in_full}")
    said = list(remarks(run, audience))
    kept = as_many_as_fit(said, room_left(room, lines) - min(room // 3, 1200))
    lines += kept
    if hidden := len(said) - len(kept):
        lines.append(f"{plural(hidden, 'more remark')}: {in_full}")
    return "\n".join([*lines, *failure_lines(run, audience, room_left(room, lines), with_next=with_next)])


def selection_words(run: Run) -> str:
    """Which cases a repeat of the run has."""
    if run.scope == "failed":
        return "the same failures"
    return "all cases" if run.scope == "all" or run.stopped_early else "the same selection of cases"


def settings_line(run: Run) -> str:
    """How the run was made."""
    parts = [run.file, figures.moment(run.started_at) + " UTC"]
    if run.version:
        parts.append(f"version {run.version}")
    if run.note:
        parts.append(f"note {show(run.note, 300)}")
    if run.git_branch:
        parts.append(f"branch {run.git_branch}")
    if run.git_commit:
        parts.append(f"commit {run.git_commit[:7]}{'+edits' if run.git_dirty else ''}")
    if latency := run.latency_s:
        parts.append(f"task p50 {figures.seconds(latency['p50'])}, p95 {figures.seconds(latency['p95'])}")
    if run.tags:
        parts.append(f"tags {listing(run.tags, 8)}")
    if values := [f"{name}={show(value, 40)}" for name, value in (run.flags | run.prompts).items()]:
        parts.append(listing(values, 15))
    return line(" · ".join(part for part in parts if part), 1200)
