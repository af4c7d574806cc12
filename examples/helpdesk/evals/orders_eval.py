from examples.helpdesk.orders import Details, extract
from mcp_evals import Case, Eval, scorers

Eval(
    "orders",
    data=[
        Case(
            "Order A-1042 cost $59.90, please cancel.", {"order": "A-1042", "amount": 59.9, "urgent": False}
        ),
        Case("URGENT: B-7710 never came.", {"order": "B-7710", "amount": None, "urgent": True}),
        Case("You took $1,200 for C-0007.", {"order": "C-0007", "amount": 1200, "urgent": False}),
        Case("Not urgent, but where is A-3301?", {"order": "A-3301", "amount": None, "urgent": False}),
        Case("I paid $15 and lost the number.", {"order": None, "amount": 15, "urgent": False}),
        Case("I need D-5120 today, it's for a wedding!", {"order": "D-5120", "amount": None, "urgent": True}),
    ],
    task=extract,
    scorers=[scorers.field_match(), scorers.valid_json(Details)],
    capability="support",
)
