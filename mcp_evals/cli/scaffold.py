"""The scaffold command."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mcp_evals.cli.common import settings_of, show
from mcp_evals.operations.authoring.scaffold import KINDS, scaffold
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.files import scaffolded_text


def configure(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("words", nargs="*", metavar="FUNCTION_OR_KIND", help="short for --function or --kind")
    add("--function", default="", help="as shop/support.py:classify or shop.bot:Bot.reply")
    add("--url", dest="function", metavar="URL", help="an HTTP endpoint to evaluate, in place of a function")
    add("--command", dest="function", metavar="LINE", help='a program to evaluate, as "node bot.js"')
    add("--kind", default="", help=f"{', '.join(KINDS)} (default: by the function)")
    add("--path", default="", help="the file or folder to write to (default: beside the function)")
    add("--data", default="", metavar="PATH", help="a file of cases, or a folder of files")
    add("--input", default="", metavar="COLUMN", help="the data's input column, if the guess is wrong")
    add("--expected", default="", metavar="COLUMN", help="the data's column of right answers")
    add("--body", default="", metavar="JSON", help='what to send to the URL, as {"q": "{{input}}"}')
    add("--output", default="", metavar="PATH", help="the part of a JSON reply that is the answer")


def execute(arguments: Namespace) -> int:
    """Write the eval, and say what to do next."""
    settings = settings_of(arguments)
    names = ("kind", "function", "path", "data", "input", "expected", "body", "output")
    given = {name: getattr(arguments, name) or "" for name in names}
    for word in arguments.words:
        given["function" if set(word) & set(":./ ") else "kind"] = word
    # In a shell inside the project, a path starts at the working folder.
    if Path.cwd().is_relative_to(settings.root):
        file, _, name = given["function"].rpartition(":")
        if os.path.isfile(file):
            given["function"] = f"{Path(file).absolute()}:{name}"
        given["path"] = given["path"] and str(Path(given["path"]).absolute())
    if given["data"] and Path(given["data"]).exists():
        given["data"] = str(Path(given["data"]).absolute())
    made = scaffold(settings, **given)
    show(arguments, made, lambda: scaffolded_text(made, SHELL))
    return 0
