"""Feedback and judge agreement as text."""

from mcp_evals.core.text import show
from mcp_evals.json_models.feedback import AgreementReport, Feedback
from mcp_evals.reports import figures
from mcp_evals.reports.figures import line


def feedback_line(given: Feedback) -> str:
    correction = (
        given.direction.replace("_", " ")
        if given.direction
        else None
        if given.score is None
        else f"should be {given.score:g}"
    )
    parts = [
        given.thumbs and f"thumbs {given.thumbs}",
        correction and f"{given.scorer} {correction}",
        given.reason and show(given.reason, 300),
        given.expected is not None and f"expected {show(given.expected, 300)}",
    ]
    return line(
        f"from a {given.source}: " + (" · ".join(part for part in parts if part) or show(given.metadata)), 900
    )


def recorded_text(given: Feedback) -> str:
    subject = (
        f"case {figures.case_id(given.subject_id)} of run {given.run_id}"
        if given.run_id
        else line(given.subject_id, 100)
    )
    return f"Recorded on {subject}, {feedback_line(given)}"


def agreement_text(report: AgreementReport) -> str:
    lines = []
    for judge in report.judges:
        lean = "no lean" if not judge.lean else f"leans {'high' if judge.lean > 0 else 'low'}"
        kappa = (
            "kappa undefined, as all verdicts are alike"
            if judge.kappa is None
            else f"kappa {judge.kappa:.2f}"
        )
        whose = "people's" if judge.source == "person" else "models'"
        lines.append(
            f"{line(judge.scorer, 60)} against {whose} labels ({judge.labels:,}): "
            f"agreement {judge.agreement:.3f} {figures.interval(judge.ci)} · {kappa}"
            f" · {lean} ({judge.too_high:,} too high, {judge.too_low:,} too low)"
        )
        for one in judge.disagreements[:15]:
            subject = (
                f"run {one.run_id} case {figures.case_id(one.subject_id)}"
                if one.run_id
                else line(one.subject_id, 100)
            )
            lines.append(
                f"  {subject}: judged {one.judged:.3g}, {one.label}"
                + (f" · {line(one.reason, 150)}" if one.reason else "")
            )
        lines += [f"  {len(judge.disagreements) - 15:,} more disagreements are in the JSON."] * (
            len(judge.disagreements) > 15
        )
    return "\n".join(lines) or (
        "No judge has been labelled yet. "
        "Give feedback, with thumbs or the right score, on a case or trace that a judge scored."
    )
