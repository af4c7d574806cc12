"""The `mcp-evals` command: each module parses one command, calls one operation and shows its result."""
