"""A support agent that looks orders up and refunds them. Rules stand in for a model, so it needs no key."""

import re
from collections.abc import Callable

ORDER = re.compile(r"\b[A-Z]-\d{4}\b")


class Shop:
    """The order database, whose methods are the agent's tools."""

    def __init__(self) -> None:
        self.orders = {"A-1042": "delivered", "B-7710": "in transit", "C-0007": "delivered"}
        self.refunds: list[str] = []

    def look_up(self, order: str) -> str:
        return self.orders.get(order, "unknown")

    def refund(self, order: str) -> str:
        self.refunds.append(order)
        return "refunded"


class Agent:
    """It remembers the order that is being talked about, and asks before it refunds."""

    def __init__(self, look_up: Callable[[str], str], refund: Callable[[str], str]) -> None:
        self._look_up, self._refund = look_up, refund
        self._order: str | None = None
        self._wants_refund = self._has_asked = False

    def send(self, message: str) -> str:
        words = set(re.findall(r"[a-z]+", message.lower()))
        if self._has_asked and self._order:
            self._has_asked = self._wants_refund = False
            if "yes" not in words:
                return "All right, I have left the order as it is."
            self._refund(self._order)
            return f"I have refunded {self._order}."
        self._wants_refund |= bool(words & {"refund", "back"})
        if named := ORDER.search(message):
            self._order = named[0]
        if self._order is None:
            return "What is your order number?"
        status = self._look_up(self._order)
        if status == "delivered" and self._wants_refund:
            self._has_asked = True
            return f"Shall I refund {self._order}?"
        return f"Order {self._order} is {status}."
