from argparse import Namespace


def execute(arguments: Namespace) -> int:
    from mcp_evals.scaffold.client_variables import forget_unset_variables
    from mcp_evals.server.serving import serve

    forget_unset_variables()
    serve(arguments.project, arguments.config, arguments.profile)
    return 0
