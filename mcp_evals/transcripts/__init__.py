"""Claude Code and Codex logs as the inputs of an eval."""
