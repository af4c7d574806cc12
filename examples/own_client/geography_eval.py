from geography import capital_of

from mcp_evals import Case, Eval, scorers


def frugal(trace):
    return len(trace.model_calls) == 1 and trace.tokens < 2000


Eval(
    "geography",
    data=[Case("France", "Paris"), Case("Japan", "Tokyo"), Case("Australia", "Canberra")],
    task=capital_of,
    scorers=[scorers.contains(), frugal],
    replay=True,
)
