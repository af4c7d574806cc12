import json
import sys
import threading
import webbrowser
from argparse import ArgumentParser, Namespace

from mcp_evals.cli.common import settings_of
from mcp_evals.dashboard.serving import serve
from mcp_evals.operations.workspace import open_history


def configure(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("--port", type=int, default=7711, help="default: 7711; 0 takes any free one")
    parser.add_argument(
        "--host", default="127.0.0.1", help="anything but loopback needs the token that is printed"
    )
    parser.add_argument("--no-open", action="store_true", help="do not open a browser")


def execute(arguments: Namespace) -> int:
    """Serve the dashboard until it is stopped."""
    with open_history(settings_of(arguments)) as history:
        if not history.exists:
            print(
                f"There is no history at {history.path} yet. Run an eval, and it will show.", file=sys.stderr
            )

    def announce(address: str) -> None:
        print(
            json.dumps({"url": address})
            if arguments.json
            else f"The dashboard is at {address} (Ctrl-C stops it)",
            flush=True,
        )
        if not arguments.no_open:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    serve(lambda: settings_of(arguments), arguments.host, arguments.port, announce)
    return 0
