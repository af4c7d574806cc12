"""Carries out a run: starts workers, hands them cases, and writes their results to the history."""
