"""`python -m mcp_evals` is the `mcp-evals` command."""

from mcp_evals.cli.main import main

if __name__ == "__main__":
    main()
