"""Choosing a baseline, testing a run against it, and the gates that follow."""
