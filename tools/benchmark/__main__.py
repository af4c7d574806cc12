"""Times mcp-evals, pydantic-evals and Inspect in turn, as whole processes, and prints medians and ratios.

python tools/benchmark [NAME ...] [--rounds 5]

Run it with the checkout's .venv on an idle Linux machine. The peers are installed into .venv-peers, and
everything is then measured in a network namespace that has only loopback.
"""

import argparse
import os
import platform
import tempfile
from pathlib import Path

import applications
import command_line
import long_history
import peers
import production
import server
import versions
from measuring import Bench

WORKS = {
    "cold": command_line.cold,
    "many": command_line.many,
    "scale": command_line.scale,
    "judge": command_line.judge,
    "workers": command_line.workers,
    "start": server.start,
    "warm": server.warm,
    "versions": versions.versions,
    "at": versions.at,
    "frameworks": applications.frameworks,
    "replayed": applications.replayed,
    "history": long_history.long_history,
    "reading": server.reading,
    "transcripts": production.transcripts,
    "spans": production.spans,
    "metering": production.metering,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(WORKS)} (default: all)")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--no-inspect", action="store_true", help="it takes minutes on 10,000 cases")
    parser.add_argument("--earlier", metavar="COMMAND", help="mcp-evals 1.1, which records no versions")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(WORKS):
        parser.error(f"there is no benchmark {min(unknown)}")
    peers.install_and_leave_the_network()
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {peers.versions()}\n")
    print("| Work | Median | Against | Target |\n|---|---|---|---|", flush=True)
    for name in arguments.names or WORKS:
        with tempfile.TemporaryDirectory() as folder:
            scratch = Bench(Path(folder), arguments.rounds, not arguments.no_inspect, arguments.earlier)
            WORKS[name](scratch.in_repository("project"))


main()
