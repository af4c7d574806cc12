"""`python -m mcp_evals.worker ROLE [DESCRIPTOR ...]`, as the front starts its processes."""

import os
import sys

from mcp_evals.support.collecting_garbage import collect_less_often


def main(role: str, *arguments: str) -> None:
    collect_less_often()
    if role == "fork-server":
        from mcp_evals.worker.process.fork_server import serve_forks

        serve_forks(int(arguments[0]), arguments[1])
        return
    commands, messages = os.dup(0), os.dup(1)
    if role == "libraries":
        from mcp_evals.worker.process.library_serving import serve_libraries

        serve_libraries(commands, messages)
        return
    if arguments:
        from mcp_evals.worker.process.keeper import fork_kept

        fork_kept(int(arguments[0]), (commands, messages))
    from mcp_evals.worker.process.serving import serve

    serve(commands, messages, role)


if __name__ == "__main__":
    main(*sys.argv[1:])
