"""Scores made-up Claude Code logs. Leave the path out to score this project's real ones."""

from mcp_evals import Dataset, Eval, enrichers, scorers

Eval(
    "sessions",
    data=Dataset.from_transcripts("logs", scope="both"),
    scorers=[scorers.ended_with_answer(), scorers.no_repeated_calls(), scorers.tests_after_edits()],
    enrich=[enrichers.overview(), enrichers.tokens_and_cost()],
)
