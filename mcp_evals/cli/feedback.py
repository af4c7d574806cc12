from argparse import ArgumentParser, Namespace
from pathlib import Path

from mcp_evals.cli.common import settings_of, show
from mcp_evals.operations.judging.feedback import opinion_from_text
from mcp_evals.operations.judging.feedback_request import FeedbackRequest, answer_feedback
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.feedback import feedback_text


def configure(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("subject", nargs="?", default="", metavar="ID", help="short for --completion")
    add("--completion", default="", metavar="ID", help="of a completion, a span or a trace")
    add("--run", default="", help="with --case or --file (default: latest)")
    add("--case", default="", metavar="ID", help="a case of that run")
    add("--thumbs", choices=("up", "down"), help="whether the output is good")
    add("--reason", help="why")
    add("--expected", metavar="TEXT", help="the right output; a JSON list or object is read as one")
    add("--metadata", action="append", default=[], metavar="KEY=VALUE", help="anything else to keep")
    add("--scorer", help="the judge that --score or --direction is about")
    add("--score", type=float, help="what it should have given")
    add("--direction", metavar="{too_high,too_low}", help="or only which way it erred")
    add(
        "--source",
        choices=("person", "model"),
        default="person",
        help="whose opinion this is (default: person)",
    )
    add("--save-to", type=Path, metavar="FILE", help="also write it to this dataset file as a case")
    add("--file", type=Path, help="many labels on one scorer of a run, in the columns case and score")
    add(
        "--random-sample",
        action="store_true",
        help="the file's cases were picked at random, so they may correct the score",
    )
    add(
        "--agreement",
        action="store_true",
        help="report how judges agree with the feedback; the default with no subject",
    )


def execute(arguments: Namespace) -> int:
    """Record one opinion, import a file of labels, or report agreement."""
    request = FeedbackRequest(
        opinion=opinion_from_text(vars(arguments)),
        completion=arguments.completion or arguments.subject,
        run=arguments.run,
        case=arguments.case,
        save_to=arguments.save_to and arguments.save_to.absolute(),
        file=arguments.file and arguments.file.absolute(),
        random_sample=arguments.random_sample,
        agreement=arguments.agreement,
    )
    found = answer_feedback(settings_of(arguments), request)
    show(arguments, found, lambda: feedback_text(found, SHELL))
    return 0
