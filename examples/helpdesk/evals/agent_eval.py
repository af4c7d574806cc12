from examples.helpdesk.agent import Agent, Shop
from mcp_evals import Case, Eval, fixture, tasks, wrap


@fixture
def shop():
    return Shop()


@fixture
def agent(shop):
    # Tools that a model asks for are in the trace by themselves. With no model, wrap puts them there.
    return Agent(wrap(shop.look_up, name="look_up"), wrap(shop.refund, name="refund"))


def refunded(shop, expected):
    return shop.refunds == expected


def looked_before_refunding(trace):
    names = [call.name for call in trace.tool_calls]
    return "refund" not in names or "look_up" in names[: names.index("refund")]


Eval(
    "agent",
    data=[
        Case(["I want my money back.", "It is A-1042.", "Yes, please."], ["A-1042"], id="refund"),
        Case(["Refund C-0007.", "No, I will keep it."], [], id="second-thoughts"),
        Case(["Please refund B-7710.", "Yes."], [], id="not-delivered"),
        Case(["Where is B-7710?"], [], id="status"),
        Case(["Refund A-1042.", "Yes, but I meant C-0007.", "Yes."], ["C-0007"], id="correction"),
    ],
    fixtures=[shop, agent],
    task=tasks.conversation(lambda message, agent: agent.send(message)),
    scorers=[refunded, looked_before_refunding],
    capability="support",
)
