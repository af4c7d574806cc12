"""An application on the plain OpenAI SDK. It has no line of mcp-evals in it."""

import os

from openai import OpenAI

client = OpenAI()


def capital_of(country: str) -> str:
    messages = [{"role": "user", "content": f"What is the capital of {country}? Answer in one sentence."}]
    model = os.environ.get("MODEL", "gpt-4o-mini")
    reply = client.chat.completions.create(model=model, messages=messages, max_tokens=30)
    return reply.choices[0].message.content
