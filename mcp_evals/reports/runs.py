"""A run as a few lines: the verdict first, failures grouped, the next call spelled out."""

from collections.abc import Iterator

from mcp_evals.core.text import listing, plural, show
from mcp_evals.core.usage import format_cost
from mcp_evals.json_models.runs import Group, Run, ScorerStats
from mcp_evals.reports import figures
from mcp_evals.reports.audience import Audience
from mcp_evals.reports.comparison import verdict_words
from mcp_evals.reports.figures import line
from mcp_evals.reports.truncation import as_many_as_fit, room_left


def counts(run: Run) -> str:
    cases = run.cases
    whole = (
        plural(cases.total, "case")
        if cases.done == cases.total
        else f"{cases.done:,} of {plural(cases.total, 'case')}"
    )
    parts = [
        f"{count:,} {name}"
        for name in ("passed", "failed", "errored", "skipped")
        if (count := getattr(cases, name)) or name == "passed"
    ]
    return f"{whole}{f' × {run.trials} trials' if run.trials > 1 else ''}: {', '.join(parts)}"


def headline(run: Run) -> str:
    cost = "" if not run.usage else "cost unknown" if run.cost_usd is None else format_cost(run.cost_usd)
    parts = [
        line(run.eval, 100),
        f"run {run.id}",
        "" if run.status == "completed" else run.status.upper(),
        counts(run),
        figures.seconds(run.duration_s),
        cost,
    ]
    return " · ".join(part for part in parts if part)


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
    value = "no score" if stats.mean is None else f"{figures.score(stats.mean)} {figures.interval(stats.ci)}"
    behind = scored(stats, cases)
    return f"{line(name, 60)} {value}" + (f" ({behind})" if behind else "")


def against(run: Run, name: str) -> str:
    comparison = run.comparison
    if not comparison or not (change := comparison.scorers.get(name)):
        return ""
    over = (
        f" on {change.n:,} shared"
        if change.n and change.n != run.scorers[name].scored and not comparison.unpaired
        else ""
    )
    return f"against {comparison.baseline}{over}: {verdict_words(change, comparison.unpaired)}"


def scorer_lines(run: Run) -> Iterator[str]:
    for name, stats in run.scorers.items():
        yield " · ".join(part for part in (mean(name, stats, run.cases.done), against(run, name)) if part)


def remarks(run: Run) -> Iterator[str]:
    """What a reader must know in order to trust the scores, most pressing first."""
    if run.message:
        yield line(run.message, 600)
    for gate in sorted(run.gates, key=lambda gate: gate.outcome == "met")[:6]:
        yield (
            f"Gate {gate.outcome if gate.outcome == 'met' else gate.outcome.upper()}: "
            f"{line(gate.name, 60)}, {line(gate.detail, 160)}"
        )
    if comparison := run.comparison:
        if comparison.differences:
            yield f"Differs from {comparison.baseline}: {line('; '.join(comparison.differences), 300)}"
        yield from (
            f"Note: {line(note, 200)}"
            for note in comparison.notes[:4]
            if "only in the baseline" not in note or run.scope == "all"
        )
    yield from (f"Warning: {line(warning, 260)}" for warning in run.warnings[:4])
    if len(run.warnings) > 4:
        yield f"{len(run.warnings) - 4} more warnings are in the run's results."
    if run.usage:
        yield usage_line(run)
    if run.cached_cases:
        yield f"{plural(run.cached_cases, 'case')} unchanged, from the cache."
    if run.flaky:
        yield f"{plural(run.flaky, 'case')} flaky: passed in some trials and failed in others."
    if run.facts:
        totals = (f"{name} {figures.number(fact['total'])}" for name, fact in run.facts.items())
        yield "Totals: " + line(listing(totals, 14), 450)


def usage_line(run: Run) -> str:
    parts = []
    for role in dict.fromkeys(row.role for row in run.usage):
        rows = [row for row in run.usage if row.role == role]
        cost = None if any(row.cost_usd is None for row in rows) else sum(row.cost_usd or 0 for row in rows)
        tokens = sum(row.input_tokens + row.output_tokens for row in rows)
        calls, cached = sum(row.calls for row in rows), sum(row.cached_calls for row in rows)
        paid = (
            f"{plural(calls, 'call')}, {tokens:,} tokens, "
            f"{'cost unknown' if cost is None else format_cost(cost)}"
        )
        parts.append(
            f"{role} "
            + " + ".join(
                part
                for part in (calls and paid, cached and f"{plural(cached, 'call')} from the cache")
                if part
            )
        )
    return "Models: " + "; ".join(parts)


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
    if run.status == "running":
        return (
            f"Next: {audience.call('results', run=run.id, wait=45)}, or {audience.call('cancel', run=run.id)}"
        )
    steps = []
    if run.status != "completed" and run.file:
        steps.append(audience.call("run", resume=run.id, max_cost=run.max_cost))
    if example := next((group for group in run.groups if group.status != "skipped"), None):
        steps.append(audience.call("results", run=run.id, case=figures.case_id(example.case)))
    if run.comparison and run.comparison.changed_cases:
        steps.append(audience.call("compare", baseline=run.comparison.baseline, candidate=run.id))
    return "Next: " + (" or ".join(steps[:2]) or audience.call("results", run=run.id))


def failure_lines(run: Run, audience: Audience, room: int, *, with_next: bool = True) -> list[str]:
    step = next_step(run, audience) if with_next else ""
    lines = as_many_as_fit(map(group_line, run.groups[:9]), room - len(step) - 120)
    if groups := run.group_count - len(lines):
        rest = run.cases.done - run.cases.passed - sum(group.count for group in run.groups[: len(lines)])
        lines.append(
            f"{rest:,} more in {plural(groups, 'group')}: {audience.call('results', run=run.id, groups=True)}"
        )
    return [*lines, step] if step else lines


def run_text(run: Run, audience: Audience, room: int | None = None, *, with_next: bool = True) -> str:
    room = room or audience.run_room
    lines = [headline(run), *as_many_as_fit(scorer_lines(run), room * 2 // 5)]
    if hidden := len(run.scorers) - len(lines) + 1:
        lines.append(f"{plural(hidden, 'more scorer')}: {audience.call('results', run=run.id)}")
    said = list(remarks(run))
    kept = as_many_as_fit(said, room_left(room, lines) - min(room // 3, 1200))
    lines += (
        kept
        if kept == said
        else [
            *kept,
            f"{plural(len(said) - len(kept), 'more remark')}: {audience.call('results', run=run.id)}",
        ]
    )
    return "\n".join([*lines, *failure_lines(run, audience, room_left(room, lines), with_next=with_next)])


def settings_line(run: Run) -> str:
    """How the run was made."""
    commit = f"commit {run.git_commit[:7]}{'+edits' if run.git_dirty else ''}" if run.git_commit else ""
    values = [f"{name}={show(value, 40)}" for name, value in (run.flags | run.prompts).items()]
    latency = (
        f"task p50 {figures.seconds(run.latency_s['p50'])}, p95 {figures.seconds(run.latency_s['p95'])}"
        if run.latency_s
        else ""
    )
    parts = [
        run.file,
        figures.moment(run.started_at) + " UTC",
        commit,
        latency,
        run.tags and f"tags {listing(run.tags, 8)}",
        values and listing(values, 15),
    ]
    return line(" · ".join(part for part in parts if isinstance(part, str) and part), 1200)
