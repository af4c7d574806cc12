"""Finds evals, runs their cases in workers, and writes the results to the history."""
