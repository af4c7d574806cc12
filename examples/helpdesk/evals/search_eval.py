from examples.helpdesk.articles import search
from mcp_evals import Case, Eval, Score, fact, scorers


def finds_something(output: list[str]) -> Score:
    fact("retrieved", len(output))
    return Score(bool(output), reason=None if output else "no article was found")


Eval(
    "search",
    data=[
        Case("How do I return an item?", ["returns"]),
        Case("Where can I track my parcel?", ["delivery"]),
        Case("When is my card charged?", ["payment"]),
        Case("I forgot my password", ["password"]),
        Case("Can I change the address of my order?", ["address"]),
        Case("My headphones stopped working", ["warranty"]),
        Case("The kettle is faulty. Repair or refund?", ["warranty", "returns"]),
        Case("I can't sign in", ["password"]),
    ],
    task=search,
    scorers=[scorers.recall_at_k(2), finds_something],
    capability="support",
)
