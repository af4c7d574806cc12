from argparse import ArgumentParser, Namespace


def configure(parser: ArgumentParser) -> None:
    """It takes only the options of every command."""


def execute(arguments: Namespace) -> int:
    from mcp_evals.server.serving import serve

    serve(arguments.project, arguments.config, arguments.profile)
    return 0
