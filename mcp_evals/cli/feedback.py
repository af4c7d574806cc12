from argparse import ArgumentParser, Namespace

from mcp_evals.cli.common import settings_of, show
from mcp_evals.operations.production.agreement import judge_agreement
from mcp_evals.operations.production.feedback import give_feedback, opinion_from_text
from mcp_evals.reports.feedback import agreement_text, recorded_text


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("subject", nargs="?", default="", metavar="ID", help="short for --completion")
    add("--completion", default="", metavar="ID", help="of a completion, a span or a trace")
    add("--run", default="", help="with --case (default: latest)")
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
    add(
        "--agreement",
        action="store_true",
        help="report how judges agree with the feedback; the default with no subject",
    )


def execute(arguments: Namespace) -> int:
    settings, opinion = settings_of(arguments), opinion_from_text(vars(arguments))
    subject = {
        "completion": arguments.completion or arguments.subject,
        "run": arguments.run,
        "case": arguments.case,
    }
    if arguments.agreement or (opinion.empty and not any(subject.values())):
        report = judge_agreement(settings, arguments.scorer or "")
        show(arguments, report, lambda: agreement_text(report))
    else:
        given = give_feedback(settings, opinion, **subject)
        show(arguments, given, lambda: recorded_text(given))
    return 0
