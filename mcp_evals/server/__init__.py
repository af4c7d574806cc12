"""The MCP server: each tool checks its arguments, calls one operation and words the reply."""
