"""Tells apart the three things that the `feedback` command and tool can be asked for."""

from dataclasses import dataclass
from pathlib import Path

from mcp_evals.json_models.feedback import AgreementReport, Feedback
from mcp_evals.operations.judging.agreement import judge_agreement
from mcp_evals.operations.judging.feedback import Opinion, give_feedback
from mcp_evals.operations.judging.label_files import import_labels
from mcp_evals.project.settings import Settings
from mcp_evals.support.errors import UsageError


@dataclass
class FeedbackRequest:
    """The arguments of `feedback`, with its paths resolved."""

    opinion: Opinion
    completion: str = ""
    run: str = ""
    case: str = ""
    save_to: Path | None = None
    file: Path | None = None
    random_sample: bool = False
    agreement: bool = False


def answer_feedback(settings: Settings, request: FeedbackRequest) -> Feedback | AgreementReport:
    """Import a file of labels, record one opinion, or with neither, report how judges agree with labels."""
    opinion, scorer = request.opinion, request.opinion.scorer or ""
    about_one = bool(request.completion or request.case or request.save_to or not opinion.empty)
    if request.file and about_one:
        raise UsageError(
            "A file of labels goes with a run and a scorer only. Its rows hold the cases and scores."
        )
    if request.file:
        return import_labels(
            settings,
            request.file,
            run=request.run,
            scorer=scorer,
            source=opinion.source,
            random_sample=request.random_sample,
        )
    if request.random_sample:
        raise UsageError(
            "Only a file of labels can be a random sample. Name the file, or use the review queue."
        )
    if request.agreement or not about_one:
        return judge_agreement(settings, scorer, request.run)
    return give_feedback(
        settings,
        opinion,
        completion=request.completion,
        run=request.run,
        case=request.case,
        save_to=request.save_to,
    )
