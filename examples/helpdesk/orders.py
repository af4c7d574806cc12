"""Reads the details of an order out of a message."""

import re

from pydantic import BaseModel


class Details(BaseModel):
    order: str | None
    amount: float | None
    urgent: bool


async def extract(message: str) -> Details:
    order = re.search(r"\b[A-Z]-\d{4}\b", message)
    amount = re.search(r"\$(\d+(?:\.\d\d)?)", message)
    return Details(
        order=order and order[0], amount=amount and float(amount[1]), urgent="urgent" in message.lower()
    )
