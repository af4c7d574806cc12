"""A call to a model, read once: its messages, tool calls, stream, usage and price."""
