"""A comparison and a sweep as text."""

from collections.abc import Iterator

from mcp_evals.analysis.gates import margin_words
from mcp_evals.core.usage import format_cost
from mcp_evals.json_models.comparison import CaseChange, Comparison, ScorerChange, Sweep, SweepRow
from mcp_evals.json_models.versions import Edit
from mcp_evals.reports import figures
from mcp_evals.reports.audience import SHELL, Audience
from mcp_evals.reports.figures import line
from mcp_evals.reports.truncation import as_many_as_fit, room_left
from mcp_evals.reports.versions import edit_words
from mcp_evals.support import limits
from mcp_evals.support.text import plural, show

_PASS_FAIL_TESTS = ("mcnemar", "anytime-valid sign")
_MOST_SLICES = 25
_MOST_FIELDS = 8
STANDINGS = {
    "best": "best",
    "tied": "cannot be told from the best",
    "worse": "worse",
    "unranked": "not ranked",
}


def moved(change: ScorerChange) -> str:
    """How many cases went each way."""
    up, down = ("fixed", "broken") if change.test in _PASS_FAIL_TESTS else ("up", "down")
    return f"{change.improved:,} {up}, {change.regressed:,} {down}"


def verdict_words(change: ScorerChange, unpaired: bool) -> str:
    """Such as "-0.008, inconclusive (2 fixed, 5 broken)"."""
    if not change.n:
        return "no case in common"
    if change.verdict == "identical":
        return "identical"
    return f"{figures.change(change.delta)}, {change.verdict}" + ("" if unpaired else f" ({moved(change)})")


def evidence(change: ScorerChange) -> str:
    """The p-value, and the corrected one where that differs."""
    if change.p_adjusted == change.p_value:
        return figures.p_value(change.p_value)
    return f"{figures.p_value(change.p_value)}, {figures.p_value(change.p_adjusted)} after correction"


def cautions(change: ScorerChange) -> Iterator[str]:
    """What limits one scorer's verdict."""
    for role, errors in (("baseline", change.baseline_errors), ("candidate", change.candidate_errors)):
        if errors:
            yield f"{change.n:,} scored, {plural(errors, 'error')} in the {role}"
    if change.cases_needed and change.cases_needed <= limits.CASES:
        yield f"about {change.cases_needed:,} cases would show a change of this size"


def scorer_line(name: str, change: ScorerChange, unpaired: bool) -> str:
    """One scorer's two means, its verdict and the evidence for it."""
    if not change.n:
        return " · ".join([f"{line(name, 60)}: no case that both runs scored", *cautions(change)])
    parts = [f"{line(name, 60)} {figures.score(change.baseline)} → {figures.score(change.candidate)}"]
    if change.verdict == "identical":
        parts.append(f"identical on {plural(change.n, 'case')}")
    else:
        parts.append(
            f"{figures.change(change.delta)} {figures.interval(change.ci, signed=True)} {change.verdict}"
        )
        parts.append(evidence(change) if unpaired else f"{moved(change)} of {change.n:,}, {evidence(change)}")
    return " · ".join([*parts, *cautions(change)])


def headline(comparison: Comparison) -> str:
    """The first line of a comparison."""
    cases = plural(comparison.paired, "held-out case" if comparison.held_out else "case")
    paired = f"{cases} paired: {comparison.fixed:,} fixed, {comparison.broken:,} broken"
    if comparison.better or comparison.worse:
        paired += f", {comparison.better:,} rose, {comparison.worse:,} fell"
    return (
        f"{comparison.verdict.upper()} · {line(comparison.eval, 100)} · {comparison.baseline} → "
        f"{comparison.candidate} · {'unpaired' if comparison.unpaired else paired}"
        + (f" · {line(comparison.held_out_loss, 200)}" if comparison.held_out_loss else "")
    )


def prefer_call(comparison: Comparison, audience: Audience) -> str:
    """The call that has a judge weigh the two runs' outputs against each other."""
    return audience.call(
        "prefer",
        baseline=comparison.baseline,
        candidate=comparison.candidate,
        criterion="WHAT MAKES ONE BETTER",
    )


def other_differences(comparison: Comparison, said: Edit | None) -> list[str]:
    """What differed, less the files of an edit that is shown anyway."""
    if not (said and said.files):
        return comparison.differences
    files = {file.file for file in said.files}

    def is_said(difference: str) -> bool:
        kind, _, names = difference.partition(" ")
        return kind == "commit" or (
            kind in ("edited", "added", "removed") and files.issuperset(names.split(", "))
        )

    return [difference for difference in comparison.differences if not is_said(difference)]


def context_lines(comparison: Comparison) -> Iterator[str]:
    """What differed between the runs, their cost and time, and the notes."""
    yield f"What differed: {line('; '.join(comparison.differences), 1500) or 'nothing that was recorded.'}"
    if comparison.edit and comparison.edit.files and comparison.patch is None:
        yield f"Changed: {edit_words(comparison.edit)}"
    yield from flattery_lines(comparison)
    if comparison.margin:
        yield f"Margin: {margin_words(comparison.margin, comparison.baseline)}."
    yield from _field_lines(comparison)
    yield from _slice_lines(comparison)
    yield from task_lines(comparison)
    yield from (f"Note: {line(note, 300)}" for note in comparison.notes)


def flattery_lines(comparison: Comparison) -> Iterator[str]:
    if comparison.flattered:
        later = "" if comparison.fresh else " For a figure to report, add cases and compare again."
        yield f"These cases guided the edits, so the gain is probably less on new ones.{later}"


def task_lines(comparison: Comparison) -> Iterator[str]:
    """The task's cost and time in each run."""
    cost, latency = comparison.cost_per_case_usd, comparison.latency_s
    parts = []
    if cost.baseline or cost.candidate:
        parts.append(
            f"cost per {'trial' if comparison.cost_is_per_trial else 'case'} {format_cost(cost.baseline)} → "
            f"{format_cost(cost.candidate)}"
        )
    if max(latency.baseline or 0, latency.candidate or 0) >= 0.001:
        parts.append(
            f"median time {figures.seconds(latency.baseline)} → {figures.seconds(latency.candidate)}"
        )
    if parts:
        yield "Task " + ", ".join(parts)


def _field_lines(comparison: Comparison) -> Iterator[str]:
    """The fields that moved most, either way."""
    moves = {name: abs(one.candidate.share - one.baseline.share) for name, one in comparison.fields.items()}
    largest = sorted(moves, key=moves.__getitem__, reverse=True)[:_MOST_FIELDS]
    parts = [
        f"{line(name, 60)} {one.baseline.right:,}/{one.baseline.of:,} → "
        f"{one.candidate.right:,}/{one.candidate.of:,}"
        for name, one in comparison.fields.items()
        if name in largest
    ]
    if hidden := len(moves) - len(largest):
        parts.append(f"and {hidden:,} more, which JSON gives")
    if parts:
        yield f"Fields that moved, perhaps by chance: {'; '.join(parts)}"


def _slice_lines(comparison: Comparison) -> Iterator[str]:
    if not comparison.by:
        return
    changed = [one for one in comparison.slices if one.verdict != "identical"]
    # The real changes come first, and then the largest losses.
    changed.sort(key=lambda one: one.verdict == "inconclusive")
    same = len(comparison.slices) - len(changed)
    yield f"By {line(comparison.by, 60)}, allowing for {plural(len(comparison.slices), 'slice')}" + (
        f", of which {same:,} did not change:" if same else ":"
    )
    for one in changed[:_MOST_SLICES]:
        moved = [(name, change) for name, change in one.scorers.items() if change.verdict != "identical"][:3]
        changes = (
            f"{line(name, 40)} {figures.score(c.baseline)} → {figures.score(c.candidate)} {c.verdict}"
            for name, c in moved
        )
        yield f"  {line(one.value, 60)} ({plural(one.cases, 'case')}): {'; '.join(changes)}"
    if hidden := len(changed[_MOST_SLICES:]):
        yield f"  and {plural(hidden, 'more slice')}, which JSON gives"


def fresh_lines(comparison: Comparison) -> Iterator[str]:
    """They lead, since this is the figure that may be reported."""
    if fresh := comparison.fresh:
        yield (
            f"{fresh.verdict.upper()} on {plural(fresh.cases, 'fresh case')}, added after the choice was "
            "made. Report this:"
        )
        yield from (
            scorer_line(name, change, unpaired=False) for name, change in list(fresh.scorers.items())[:8]
        )
        yield from (f"Note: {line(note, 300)}" for note in fresh.notes)
        yield "With the cases that guided the edits:"


def _case_lines(case: CaseChange) -> str:
    was = line(case.baseline_error or show(figures.titled(case.baseline_output), 120), 160)
    now = line(case.candidate_error or show(figures.titled(case.candidate_output), 120), 160)
    expected = "" if case.expected is None else f"expected {line(show(case.expected, 80), 100)} · "
    moves = [
        f"{name} {case.baseline_scores[name]:.3g} → {value:.3g}"
        for name, value in case.candidate_scores.items()
        if case.baseline_scores.get(name, value) != value
    ]
    is_graded = case.change in ("better", "worse") or len(case.candidate_scores) > 1
    graded = f" · {line(', '.join(moves), 120)}" if is_graded else ""
    # Where the values are too long to show whole, the scorer's own words say more.
    is_unclear = not expected or "…" in expected + was + now
    why = ""
    if case.cause and is_unclear and not (case.baseline_error or case.candidate_error):
        expected, why = "", f" · {line(case.cause, 200)}"
    return (
        f"{case.change} {figures.case_id(case.id)} {line(show(figures.titled(case.input), 80), 100)}\n  "
        f"{expected}was {was} · now {now}{graded}{why}"
    )


def changed_case_lines(comparison: Comparison, audience: Audience, offset: int, room: int) -> list[str]:
    """The cases that changed and fit, and the next step."""
    if comparison.changed_outputs:
        though = "though no score does" if comparison.scorers else "and no scorer judges both runs"
        return [
            f"The output differs on {plural(comparison.changed_outputs, 'case')}, {though}. "
            f"A judge can say which is better. Next: {prefer_call(comparison, audience)}"
        ]
    lines = as_many_as_fit(map(_case_lines, comparison.cases), room - 500)
    if (rest := comparison.changed_cases - offset - len(lines)) > 0:
        more = audience.call(
            "compare",
            baseline=comparison.baseline,
            candidate=comparison.candidate,
            held_out=comparison.held_out,
            offset=offset + len(lines),
        )
        lines.append(f"{rest:,} more changed: {more}")
    if comparison.cases:
        case = figures.case_id(comparison.cases[0].id)
        step = audience.call("results", run=comparison.candidate, case=case, held_out=comparison.held_out)
        lines.append(f"Next: {step}")
    return lines


def patch_text(comparison: Comparison, room: int) -> str:
    """As much of the patch as fits."""
    patch = comparison.patch or "No file of the application or the eval differs.\n"
    if len(patch) <= room:
        return patch.removesuffix("\n")
    shown = patch[: room - 200].rpartition("\n")[0]
    hidden = patch.count("\n", len(shown) + 1)
    rest = SHELL.call("compare", baseline=comparison.baseline, candidate=comparison.candidate, diff=True)
    return f"{shown}\n… {plural(hidden, 'more line')}. In a shell, this gives all: {rest}"


def comparison_text(comparison: Comparison, audience: Audience, offset: int = 0) -> str:
    """A comparison's whole report."""
    scorers = as_many_as_fit(
        (scorer_line(name, change, comparison.unpaired) for name, change in comparison.changes.items()),
        audience.room // 2,
    )
    if hidden := len(comparison.changes) - len(scorers):
        scorers.append(f"{plural(hidden, 'more scorer')}: run `mcp-evals compare` in a shell.")
    lines = [*fresh_lines(comparison), headline(comparison), *scorers, *context_lines(comparison)]
    if comparison.patch is not None:
        return "\n".join([*lines, patch_text(comparison, room_left(audience.room, lines))])
    return "\n".join(
        [*lines, *changed_case_lines(comparison, audience, offset, room_left(audience.room, lines))]
    )


def sweep_settings(row: SweepRow) -> str:
    """The values that set one run of a sweep apart."""
    return line(
        " ".join(
            f"{name}={value if isinstance(value, str) else show(value)}"
            for name, value in row.settings.items()
        ),
        160,
    )


def sweep_metrics(row: SweepRow, sweep: Sweep) -> list[str]:
    """A run's first metrics with their intervals, but for one that the sweep is ranked by."""
    return [
        f"{line(name, 30)} {figures.score(metric.value)} {figures.interval(metric.ci)}"
        for name, metric in row.metrics.items()
        if name != sweep.scorer
    ][:3]


def _sweep_line(place: int, row: SweepRow, sweep: Sweep) -> str:
    others = [
        f"{line(name, 30)} {figures.score(value)}"
        for name, value in row.means.items()
        if name != sweep.scorer
    ][:3]
    parts = [
        f"{place}. {row.run} {sweep_settings(row)}",
        f"{figures.score(row.mean)} {figures.interval(row.ci)} on {row.scored:,}",
        *sweep_metrics(row, sweep),
        *others,
        row.errored and f"{row.errored:,} errored",
        figures.cost(row.cost_usd),
        figures.seconds(row.latency_s),
        STANDINGS[row.standing] + ("" if row.status == "completed" else f" ({row.status})"),
        row.passed_over and f"passed over, since {line(row.passed_over, 200)}",
    ]
    return " · ".join(part for part in parts if part)


def sweep_headline(sweep: Sweep) -> str:
    """The first line of a sweep's ranking."""
    order = "so far, and no best until all have ended, by" if sweep.unfinished else "ranked by"
    return (
        f"{line(sweep.eval, 100)} · sweep {sweep.id} · {plural(len(sweep.rows), 'run')} {order} "
        f"{line(sweep.scorer, 60)}, with the task's uncached cost and median time"
    )


def sweep_text(sweep: Sweep, audience: Audience, room: int, offset: int = 0) -> str:
    """A sweep's runs, best first."""
    rows = as_many_as_fit(
        (_sweep_line(place, row, sweep) for place, row in enumerate(sweep.rows[offset:], offset + 1)),
        room - 500,
    )
    if (rest := len(sweep.rows) - offset - len(rows)) > 0:
        rows.append(
            f"{plural(rest, 'more run')}: {audience.call('results', run=sweep.id, offset=offset + len(rows))}"
        )
    best, *others = (row.run for row in sweep.rows)
    step = (
        audience.call("compare", baseline=others[0], candidate=best)
        if others
        else audience.call("results", run=best)
    )
    return "\n".join([sweep_headline(sweep), *rows, f"Next: {step}"])
