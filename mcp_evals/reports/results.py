"""A run's cases as text, and one case in full."""

import json
from collections.abc import Collection, Iterator
from typing import Any

from mcp_evals.core.score import FIELD_COUNTS
from mcp_evals.json_models.comparison import FieldCount
from mcp_evals.json_models.results import CaseResult, Label, Results, Slice, TrialResult, TrialScore
from mcp_evals.reports import figures, runs
from mcp_evals.reports.audience import Audience
from mcp_evals.reports.feedback import feedback_line
from mcp_evals.reports.figures import line
from mcp_evals.reports.spans import span_lines
from mcp_evals.reports.truncation import as_many_as_fit, paged, room_left
from mcp_evals.support.text import listing, plural, printable, show


def has_failed(trial: TrialResult, diagnostics: Collection[str]) -> bool:
    scores = (score for name, score in trial.scores.items() if name not in diagnostics)
    return bool(trial.error) or any(score.error or score.passed is False for score in scores)


def telling_trial(case: CaseResult, diagnostics: Collection[str] = ()) -> TrialResult:
    """The trial that stands for a case: the first that failed, if the case did not pass."""
    failed = (trial for trial in case.trials if case.cause and has_failed(trial, diagnostics))
    return next(failed, case.trials[0])


def case_line(case: CaseResult, diagnostics: Collection[str] = ()) -> str:
    """A case in one line: its status, id and input, and what came of it."""
    trial = telling_trial(case, diagnostics)
    given = figures.titled(case.input)
    # A cause that quotes the output need not be followed by it.
    quoted = trial.error or trial.skipped or trial.output == case.input or ", got " in (case.cause or "")
    outcome = [] if quoted else [show(figures.titled(trial.output), 100)]
    if case.cause:
        outcome.append(case.cause)
    flaky = " (flaky)" if case.flaky else ""
    return f"{case.status}{flaky} {figures.case_id(case.id)} {line(show(given, 80), 100)}" + (
        f" → {line(' · '.join(outcome), 320)}" if outcome else ""
    )


def _name(value: str, most: int) -> str:
    return line(value if value and value == value.strip() else show(value), most)


def _slice_line(one: Slice) -> str:
    means = "; ".join(runs.mean(name, stats, one.cases) for name, stats in list(one.scorers.items())[:4])
    return f"{_name(one.value, 60)} · {plural(one.cases, 'case')} · {means}"


def _label_line(label: Label) -> str:
    instead = ", ".join(f"{_name(name, 50)} ×{count}" for name, count in label.mistaken_for.items())
    return (
        f"{_name(label.label, 60)} · {label.correct:,} of {label.cases:,} right, given {label.predicted:,} "
        "times" + (f" · got {instead}" if instead else "")
    )


def _field_line(name: str, count: FieldCount) -> str:
    return f"{_name(name, 100)} · {count.right:,} of {count.of:,} right"


def detail_lines(
    results: Results, audience: Audience, room: int, limit: int | None, **filters: Any
) -> list[str]:
    """The slices, labels, fields or groups if they were asked for, else the cases."""
    offset, run = results.offset, results.run
    of_run: dict[str, Any] = {"run": run.id, "held_out": run.part == "held_out"}
    views: list[tuple[str, list[str]]] = [
        (f"By {line(results.by or '', 60)}, weakest first", [_slice_line(one) for one in results.slices]),
        ("Labels, weakest first", [_label_line(label) for label in results.confusion]),
        ("Fields, worst first", [_field_line(*named) for named in results.fields.items()]),
        (
            f"Groups (the {len(results.groups)} biggest of {run.group_count:,})",
            [runs.group_line(group) for group in results.groups],
        ),
    ]
    shown = [(title, lines[offset:][:limit], len(lines)) for title, lines in views if lines]
    matching = " matching" if filters.get("status") or filters.get("search") else ""
    shown = shown or [
        (
            f"{results.total:,}{matching} cases, failures first",
            [case_line(case, run.diagnostics) for case in results.cases],
            results.total,
        )
    ]
    found = []
    for title, lines, total in shown:
        kept = as_many_as_fit(lines, room // len(shown) - 500)
        found += [f"{title}:" if total else f"No{matching} cases.", *kept]
        if offset >= total > 0:
            found.append(f"The offset {offset:,} is past the last one.")
        if (rest := total - offset - len(kept)) > 0:
            found.append(
                f"{rest:,} more: {audience.call('results', **of_run, **filters, offset=offset + len(kept))}"
            )
    if run.status == "running" or (run.status != "completed" and not results.cases):
        return [*found, runs.next_step(run, audience)]
    if results.cases:
        found.append(f"Next: {audience.call('results', **of_run, case=figures.case_id(results.cases[0].id))}")
    return found


def results_text(results: Results, audience: Audience, limit: int | None = None, **filters: Any) -> str:
    """A run's summary and a page of its cases."""
    run = results.run
    lines = [runs.headline(run)]
    # A later page, or a narrowed view, does not repeat the summary.
    if not results.offset:
        lines += as_many_as_fit(runs.scorer_lines(run), audience.room // 3)
        if not any(filters.values()):
            remarks = runs.remarks(run, audience, all_warnings=True)
            lines += [runs.settings_line(run), *as_many_as_fit(remarks, audience.room // 4)]
            lines += runs.failure_lines(run, audience, 2000, with_next=False)
    return "\n".join(
        [*lines, *detail_lines(results, audience, room_left(audience.room, lines), limit, **filters)]
    )


def _block(label: str, value: Any, *, raw: bool = False) -> str:
    """Text of several lines is indented, so that it cannot pass for part of the report."""
    if isinstance(value, str) and (raw or "\n" in value):
        return f"{label}:\n" + "\n".join(f"  | {row}" for row in printable(value).rstrip("\n").split("\n"))
    return f"{label}: {printable(json.dumps(value, ensure_ascii=False))}"


def _score_lines(name: str, score: TrialScore) -> Iterator[str]:
    if score.error:
        yield f"{line(name, 100)} ERROR: {line(score.error, 4000)}"
    else:
        passed = "passed" if score.passed else "FAILED"
        outcome = "skipped" if score.value is None else f"{score.value:.4g} {passed}"
        yield f"{line(name, 100)} {outcome}" + (f": {line(score.reason, 4000)}" if score.reason else "")
    if score.traceback:
        yield _block("traceback", score.traceback, raw=True)
    details = score.metadata
    if isinstance(details, dict):
        details = {
            key: value
            for key, value in details.items()
            if key not in ("cause", "fields", FIELD_COUNTS) and (score.error or key != "raw")
        }
    if details:
        yield "  " + _block("details", details)


def _conversation_lines(output: dict[str, Any]) -> Iterator[str]:
    from mcp_evals.tasks.conversation_output import steps_of

    yield f"conversation of {plural(output['turns'], 'turn')}:"
    for speaker, text in steps_of(output):
        yield f"  {speaker}: " + printable(text).strip("\n").replace("\n", "\n    | ")
    if output["ended_by"] == "max_turns":
        yield f"  stopped at max_turns ({output['turns']})"


def _trial_lines(trial: TrialResult, case: CaseResult) -> Iterator[str]:
    if trial.skipped:
        yield f"skipped: {line(trial.skipped, 4000)}"
    elif trial.error:
        yield f"error: {line(trial.error, 4000)}"
    elif figures.is_conversation(trial.output):
        yield from _conversation_lines(trial.output)
    elif trial.output != case.input or trial.duration_s is not None:
        yield _block("output", trial.output)
    if trial.traceback:
        yield _block("traceback", trial.traceback, raw=True)
    for name, score in trial.scores.items():
        yield from _score_lines(name, score)
    if trial.facts:
        yield _block("facts", trial.facts)
    for name, outcome in trial.enrichers.items():
        if "facts" in outcome:
            yield _block(f"facts from {line(name, 100)}", outcome["facts"])
        elif "error" in outcome:
            yield f"enricher {line(name, 100)} ERROR: {line(outcome['error'], 1000)}"
        else:
            yield f"enricher {line(name, 100)} skipped"
    if trial.captured:
        yield _block("printed", trial.captured, raw=True)
    if trial.spans:
        yield "calls:"
        yield from span_lines(trial.spans, "  ")


def _several_trials_lines(case: CaseResult, diagnostics: Collection[str]) -> Iterator[str]:
    """Failed trials come first, and those that differ only in their times are said once."""
    alike: dict[str, list[int]] = {}
    for number, trial in enumerate(case.trials):
        calls = [[span.get(key) for key in ("name", "input", "output", "error")] for span in trial.spans]
        said = trial.model_dump(exclude={"duration_s", "first_chunk_s", "spans"})
        alike.setdefault(json.dumps([said, calls]), []).append(number)
    for numbers in sorted(alike.values(), key=lambda some: not has_failed(case.trials[some[0]], diagnostics)):
        trial = case.trials[numbers[0]]
        failed = " · FAILED" if has_failed(trial, diagnostics) else ""
        if len(numbers) > 1:
            yield f"-- trials {listing(map(str, numbers), 20)} · alike{failed}"
        else:
            yield f"-- trial {numbers[0]} · {figures.seconds(trial.duration_s)}{failed}"
        yield from _trial_lines(trial, case)


def case_text(results: Results, audience: Audience, offset: int = 0) -> str:
    """One case in full. `offset` is in characters."""
    run, case = results.run, results.cases[0]
    cost = f"{case.tokens:,} tokens, {figures.cost(case.cost_usd)}" if case.tokens else ""
    duration = case.trials[0].duration_s if len(case.trials) == 1 else None
    time = figures.seconds(duration) if duration else ""
    head = [
        line(run.eval, 100),
        f"run {run.id}",
        f"case {line(case.id, 600)}",
        case.status,
        case.flaky and "flaky",
        time,
        cost,
        case.cached and "cached",
    ]
    lines = [" · ".join(part for part in head if part), _block("input", case.input)]
    lines += [_block("expected", case.expected)] if case.has_expected else []
    lines += [_block("metadata", case.metadata)] if case.metadata else []
    if len(case.trials) > 1:
        lines.append(
            "over the trials: "
            + listing(f"{line(name, 60)} {value:.4g}" for name, value in case.scores.items())
        )
        lines += _several_trials_lines(case, run.diagnostics)
    else:
        lines += _trial_lines(case.trials[0], case)
    lines += [f"feedback {feedback_line(given)}" for given in case.feedback]
    return paged(
        "\n".join(lines),
        offset,
        audience.room,
        lambda at: audience.call(
            "results", run=run.id, case=figures.case_id(case.id), held_out=case.held_out, offset=at
        ),
    )
