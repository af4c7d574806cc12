"""Reads a user's function without executing it, and writes the text of an eval for it."""
