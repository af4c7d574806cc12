"""The command that writes a run as a file."""

import json
import sys
from argparse import ArgumentParser, Namespace
from itertools import chain
from pathlib import Path

from mcp_evals.cli.common import settings_of
from mcp_evals.operations.history.export import FORMATS, export
from mcp_evals.support.errors import UsageError

_BY_SUFFIX = {"xml": "junit", "md": "markdown"}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("run", nargs="?", default="latest", help="default: latest")
    parser.add_argument("--format", choices=FORMATS, help="default: by the output's name, else json")
    parser.add_argument("--held-out", action="store_true", help="with the held-out cases")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: standard output")


def execute(arguments: Namespace) -> int:
    output: Path | None = arguments.output
    suffix = output.suffix.lstrip(".").lower() if output else ""
    format = arguments.format or _BY_SUFFIX.get(suffix) or (suffix if suffix in FORMATS else "json")
    if arguments.json and not output and format != "json":
        raise UsageError(f"--json and --format {format} cannot share standard output. Add --output FILE.")

    def warn(message: str) -> None:
        if format == "json":
            print(f"warning: {message}", file=sys.stderr)

    pieces = export(settings_of(arguments), arguments.run, format, warn, held_out=arguments.held_out)
    # An unknown run is refused before a file is emptied.
    pieces = chain([next(pieces, "")], pieces)
    if output is None:
        sys.stdout.buffer.writelines(piece.encode(errors="backslashreplace") for piece in pieces)
        return 0
    # Without a byte-order mark, a spreadsheet reads the file in the system's code page.
    encoding = "utf-8-sig" if format == "csv" else "utf-8"
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        with output.open("w", encoding=encoding, errors="backslashreplace", newline="") as file:
            file.writelines(pieces)
    except OSError as problem:
        raise UsageError(f"Cannot write {output}: {problem.strerror}. Choose another --output.") from None
    print(json.dumps({"path": str(output), "format": format}) if arguments.json else f"Wrote {output}")
    return 0
