"""Answers customers' questions with any OpenAI-style model, and traces each answer.

python assistant.py "Where do I write for help?"
"""

import os
import sys

from openai import OpenAI

import mcp_evals
from mcp_evals import Score

client = mcp_evals.wrap(OpenAI())


def brief(output: str) -> Score:
    words = len(output.split())
    return Score(words <= 25, reason=f"{words} words")


@mcp_evals.span("answer")
def answer(question: str) -> str:
    system = mcp_evals.prompt("support", "You answer the customers of a kettle shop.")
    response = client.chat.completions.create(
        model=os.environ.get("MODEL", "gpt-4o-mini"),
        messages=[{"role": "system", "content": system}, {"role": "user", "content": question}],
        max_tokens=40,
        temperature=0,
    )
    text = response.choices[0].message.content or ""
    mcp_evals.online_eval("support", input=question, output=text, scorers=[brief])
    return text


if __name__ == "__main__":
    mcp_evals.init()
    for question in sys.argv[1:]:
        print(answer(question))
