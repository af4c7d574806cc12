"""Asks again each question whose answer was corrected."""

from assistant import answer, brief

from mcp_evals import Dataset, Eval, scorers

Eval(
    "backtest",
    data=Dataset.from_traces("answer", feedback="corrected"),
    task=answer,
    scorers=[scorers.contains(ignore_case=True), brief],
)
