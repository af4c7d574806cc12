from argparse import ArgumentParser, Namespace
from pathlib import Path

from mcp_evals.cli.common import settings_of, show
from mcp_evals.operations.authoring.scaffold import KINDS, scaffold
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.files import scaffolded_text


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("words", nargs="*", metavar="FUNCTION_OR_KIND", help="short for --function or --kind")
    add("--function", default="", help="as shop/support.py:classify or shop.support:classify")
    add("--kind", default="", help=f"{', '.join(KINDS)} (default: by the function)")
    add("--path", default="", help="the file or folder to write to (default: beside the function)")
    add("--data", default="", metavar="FILE", help="a file of cases")
    add("--input", default="", metavar="COLUMN", help="the data's input column, if the guess is wrong")
    add("--expected", default="", metavar="COLUMN", help="the data's column of right answers")


def execute(arguments: Namespace) -> int:
    settings = settings_of(arguments)
    given = {
        name: getattr(arguments, name) for name in ("kind", "function", "path", "data", "input", "expected")
    }
    given |= {"function" if ":" in word or "." in word else "kind": word for word in arguments.words}
    # In a shell inside the project, a path starts at the working folder.
    if Path.cwd().is_relative_to(settings.root):
        file, _, name = given["function"].rpartition(":")
        given["function"] = f"{Path(file).absolute()}:{name}" if Path(file).is_file() else given["function"]
        given["path"] = given["path"] and str(Path(given["path"]).absolute())
    if given["data"] and Path(given["data"]).exists():
        given["data"] = str(Path(given["data"]).absolute())
    made = scaffold(settings, **given)
    show(arguments, made, lambda: scaffolded_text(made, SHELL))
    return 0
