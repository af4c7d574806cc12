from examples.helpdesk.triage import classify
from mcp_evals import Dataset, Eval, scorers

Eval(
    "triage",
    data=Dataset.from_file("tickets.csv", input="text", expected="team"),
    task=classify,
    scorers=[scorers.exact_match()],
    flags=["triage"],
    capability="support",
)
