"""The scaffold command."""

import os
from argparse import Namespace
from pathlib import Path

from mcp_evals.cli.common import settings_of, show
from mcp_evals.commands import SCAFFOLD_OPTIONS
from mcp_evals.operations.authoring.scaffold import scaffold
from mcp_evals.reports.audience import SHELL
from mcp_evals.reports.files import scaffolded_text


def execute(arguments: Namespace) -> int:
    """Write the eval, and say what to do next."""
    settings = settings_of(arguments)
    given = {name: getattr(arguments, name) for name in SCAFFOLD_OPTIONS}
    given["function"] = arguments.command or arguments.url or arguments.function
    for word in arguments.words:
        given["function" if set(word) & set(":./ ") else "kind"] = word
    # In a shell inside the project, a path starts at the working folder.
    if Path.cwd().is_relative_to(settings.root):
        file, _, name = given["function"].rpartition(":")
        if os.path.isfile(file):
            given["function"] = f"{Path(file).absolute()}:{name}"
        given["path"] = given["path"] and str(Path(given["path"]).absolute())
    for name in ("data", "documents"):
        if given[name] and Path(given[name]).exists():
            given[name] = str(Path(given[name]).absolute())
    made = scaffold(settings, **given)
    show(arguments, made, lambda: scaffolded_text(made, SHELL) if made.path else "\n".join(made.notes))
    return 0
