"""Sorts a shop's reviews with the plain OpenAI SDK. It has no line of mcp-evals in it."""

import os
from pathlib import Path
from typing import Literal

from openai import OpenAI

client = OpenAI()


def sentiment(review: str) -> Literal["positive", "negative"]:
    prompt = Path(__file__).with_name("prompt.txt").read_text().replace("{review}", review)
    reply = client.chat.completions.create(
        model=os.environ.get("MODEL", "gpt-4o-mini"),
        messages=[{"role": "user", "content": prompt}],
        temperature=0,
        max_tokens=20,
    )
    return "negative" if "negative" in reply.choices[0].message.content.lower() else "positive"
