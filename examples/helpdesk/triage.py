"""Routes a customer's ticket to a team."""

import re
from typing import Literal

from pydantic import BaseModel, Field

from mcp_evals import flags

Team = Literal["refund", "billing", "shipping", "account", "other"]

KEYWORDS: dict[Team, tuple[str, ...]] = {
    "billing": ("charge", "invoice", "card", "payment", "receipt", "vat"),
    "refund": ("refund", "return", "reimburse", "money"),
    "shipping": ("parcel", "deliver", "track", "courier", "ship", "arrive"),
    "account": ("password", "login", "account", "email", "profile"),
}


class TriageFlags(BaseModel):
    matching: Literal["word", "prefix"] = Field(
        "word", description="With prefix, 'charged' counts as 'charge'."
    )
    refunds_first: bool = Field(False, description="Any mention of a refund decides the team.")


triage = flags("triage", TriageFlags)


def classify(ticket: str) -> Team:
    """The team whose keywords the ticket uses most."""
    words = re.findall(r"[a-z]+", ticket.lower())
    by_prefix = triage.matching == "prefix"
    hits = {
        team: sum(word.startswith(keywords) if by_prefix else word in keywords for word in words)
        for team, keywords in KEYWORDS.items()
    }
    if triage.refunds_first and hits["refund"]:
        return "refund"
    best = max(hits, key=hits.__getitem__)
    return best if hits[best] else "other"
