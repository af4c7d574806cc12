"""Feedback and judge agreement as text."""

from collections.abc import Iterator

from mcp_evals.json_models.feedback import (
    Agreement,
    AgreementReport,
    Corrected,
    Disagreement,
    Feedback,
    ImportedLabels,
    JudgeCheck,
    Rate,
)
from mcp_evals.reports import figures
from mcp_evals.reports.audience import AGENT, Audience
from mcp_evals.reports.figures import line
from mcp_evals.support.text import plural, show

_DISAGREEMENTS_SHOWN = 15


def feedback_line(given: Feedback) -> str:
    """Who said what, on one line."""
    parts = []
    if given.thumbs:
        parts.append(f"thumbs {given.thumbs}")
    if given.direction:
        parts.append(f"{given.scorer} {given.direction.replace('_', ' ')}")
    elif given.score is not None:
        parts.append(f"{given.scorer} should be {given.score:g}")
    if given.reason:
        parts.append(show(given.reason, 300))
    if given.expected is not None:
        parts.append(f"expected {show(given.expected, 300)}")
    return line(f"from a {given.source}: {' · '.join(parts) or show(given.metadata)}", 900)


def recorded_text(given: Feedback) -> str:
    """The reply to one piece of feedback."""
    subject = line(given.subject_id, 100)
    if given.run_id:
        subject = f"case {figures.case_id(given.subject_id)} of run {given.run_id}"
    return "\n".join(
        filter(None, (f"Recorded on {subject}, {feedback_line(given)}", given.saved, given.untested))
    )


def corrected_words(corrected: Corrected) -> str:
    """Such as "people would pass 0.550 [0.478, 0.621] (corrected by 100 labels)"."""
    figure = f"{figures.score(corrected.mean)} {figures.interval(corrected.ci)}"
    return f"people would pass {figure} (corrected by {corrected.labels:,} labels)"


def check_words(check: JudgeCheck | None, corrected: Corrected | None) -> str:
    """What follows a judge's mean in a run's reply. Empty where there is nothing to say."""
    parts = []
    if check and check.standing == "unchecked":
        parts.append("unchecked against people")
    elif check and check.standing == "disagrees" and check.agreement:
        parts.append(
            f"disagrees with people on {1 - check.agreement.rate:.0%} of {check.agreement.labels:,} labels"
        )
    if corrected:
        parts.append(corrected_words(corrected))
    return "; ".join(parts)


def _rate_words(rate: Rate | None) -> str:
    return f"{rate.rate:.3f} {figures.interval(rate.ci)} of {rate.labels:,}" if rate else "unknown"


def _judge_lines(judge: Agreement) -> Iterator[str]:
    name = line(judge.scorer, 60) + (f" of {line(judge.eval, 60)}" if judge.eval else "")
    whose = "people's" if judge.source == "person" else "models'"
    kappa = "undefined, as all verdicts are alike" if judge.kappa is None else f"{judge.kappa:.2f}"
    lean = "no lean"
    if judge.lean:
        lean = "leans high" if judge.lean > 0 else "leans low"
    yield (
        f"{name} against {whose} labels ({judge.labels:,}): "
        f"agreement {judge.agreement:.3f} {figures.interval(judge.ci)} · kappa {kappa}"
        f" · {lean} ({judge.too_high:,} too high, {judge.too_low:,} too low)"
    )
    yield (
        f"  true-positive rate {_rate_words(judge.true_positive_rate)}"
        f" · true-negative rate {_rate_words(judge.true_negative_rate)}"
    )
    if judge.corrected:
        yield f"  In run {judge.run}, {corrected_words(judge.corrected)}"
    if judge.held_back:
        before = (
            f", where the earlier judge had {_rate_words(judge.held_back_before)}"
            if judge.held_back_before
            else ""
        )
        yield f"  On labels that are never listed: agreement {_rate_words(judge.held_back)}{before}"


def _disagreement_line(one: Disagreement) -> str:
    subject = line(one.subject_id, 100)
    if one.run_id:
        subject = f"{'removed ' * one.removed}run {one.run_id} case {figures.case_id(one.subject_id)}"
    parts = [
        f"  {subject}: judged {one.judged:.3g}, {one.label}",
        one.reason and line(one.reason, 150),
        one.judge_reason and f"the judge: {line(one.judge_reason, 150)}",
    ]
    return " · ".join(filter(None, parts))


def agreement_text(report: AgreementReport, audience: Audience = AGENT) -> str:
    """Each judge's figures and first disagreements, then what to do about them."""
    lines: list[str] = []
    for judge in report.judges:
        lines += _judge_lines(judge)
        lines += map(_disagreement_line, judge.disagreements[:_DISAGREEMENTS_SHOWN])
        if rest := judge.disagreements[_DISAGREEMENTS_SHOWN:]:
            lines.append(f"  {len(rest):,} more disagreements are in the JSON.")
    for waiting in report.awaiting_rescore:
        lines.append(
            f"{line(waiting.scorer, 60)} of {line(waiting.eval, 60)} has changed, and has not scored "
            f"{plural(waiting.labels, 'labelled output')}. Next: {audience.call('run', rescore=waiting.run)}"
        )
    listed = [one for judge in report.judges if judge.held_back for one in judge.disagreements]
    to_mend = [one.run_id for one in listed if not one.removed]
    if to_mend and not report.awaiting_rescore:
        lines.append(
            f"Next: read these cases, mend the rubric in general terms, then "
            f"{audience.call('run', rescore=to_mend[0])} "
            "and see whether agreement rose on the labels that are never listed."
        )
    return "\n".join(lines) or (
        "No judge has been labelled yet. A person can label a run in the review queue of `mcp-evals serve`. "
        "Or give feedback, with thumbs or the right score, on a case or trace that a judge scored."
    )


def imported_text(imported: ImportedLabels, audience: Audience) -> str:
    """What a file of labels added, then how its judge stands."""
    sentences = [
        f"Imported {plural(imported.imported, 'label')} on {line(imported.scorer, 60)} in run {imported.run}."
    ]
    if imported.blank:
        sentences.append(f"{plural(imported.blank, 'row')} had no score.")
    if imported.unscored:
        sentences.append(
            f"{plural(imported.unscored, 'row')} left out, since that scorer gave the case no score."
        )
    summary = " ".join([*sentences, *imported.notes])
    return f"{summary}\n{agreement_text(imported, audience)}" if imported.judges else summary


def feedback_text(found: Feedback | AgreementReport, audience: Audience) -> str:
    """The reply of the `feedback` command and tool, whichever of its jobs it did."""
    if isinstance(found, Feedback):
        return recorded_text(found)
    if isinstance(found, ImportedLabels):
        return imported_text(found, audience)
    return agreement_text(found, audience)
