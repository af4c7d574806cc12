from argparse import Namespace
from pathlib import Path

from mcp_evals.cli.common import settings_of, show
from mcp_evals.operations.judging.feedback import opinion_from_text
from mcp_evals.operations.judging.feedback_request import FeedbackRequest, answer_feedback
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.feedback import feedback_text


def execute(arguments: Namespace) -> int:
    """Record one opinion, import a file of labels, or report agreement."""
    request = FeedbackRequest(
        opinion=opinion_from_text(vars(arguments)),
        completion=arguments.completion or arguments.subject,
        run=arguments.run,
        case=arguments.case,
        save_to=Path(arguments.save_to).absolute() if arguments.save_to else None,
        file=Path(arguments.file).absolute() if arguments.file else None,
        random_sample=arguments.random_sample,
        agreement=arguments.agreement,
    )
    found = answer_feedback(settings_of(arguments), request)
    show(arguments, found, lambda: feedback_text(found, SHELL))
    return 0
