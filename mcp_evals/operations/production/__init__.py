"""Traces, feedback and versioned prompts."""
