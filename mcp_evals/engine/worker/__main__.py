"""`python -m mcp_evals.engine.worker MODE`, as the executors start it."""

import os
import sys


def main(mode: str, *arguments: str) -> None:
    if mode == "fork-server":
        from mcp_evals.engine.worker.process.fork_server import serve_forks

        serve_forks(int(arguments[0]), arguments[1:])
        return
    commands, messages = os.dup(0), os.dup(1)
    if mode == "kept":
        from mcp_evals.engine.worker.process.keeper import fork_kept

        fork_kept(int(arguments[0]), (commands, messages))
    from mcp_evals.engine.worker.process.serving import serve

    serve(commands, messages)


if __name__ == "__main__":
    main(*sys.argv[1:])
