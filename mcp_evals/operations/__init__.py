"""Everything that mcp-evals does, written once for the MCP server, the CLI and the dashboard."""
