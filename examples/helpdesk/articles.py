"""Finds help articles for a question."""

import re

ARTICLES = {
    "returns": "Return an item within 30 days for a refund. Print the return label from your order page.",
    "delivery": (
        "Delivery takes two to four working days. Track your parcel with the link in the dispatch email."
    ),
    "payment": "We accept cards and bank transfer. Your card is charged when the order is dispatched.",
    "password": "Reset your password from the login page. The reset link is valid for one hour.",
    "address": "Change the delivery address on your order page until the order is dispatched.",
    "warranty": "Electronics have a two year warranty. We repair or replace a faulty item for free.",
}


def _words(text: str) -> set[str]:
    return {word for word in re.findall(r"[a-z]+", text.lower()) if len(word) > 3}


def search(question: str, count: int = 2) -> list[str]:
    """The ids of the articles that share most words with the question, best first."""
    shared = {name: len(_words(question) & _words(text)) for name, text in ARTICLES.items()}
    return sorted((name for name in shared if shared[name]), key=lambda name: -shared[name])[:count]
