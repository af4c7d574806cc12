"""Answers questions about a staff handbook. It knows nothing of mcp-evals."""

import re
from functools import cache
from pathlib import Path

import httpx
from stand_in_model import start_model

PARAGRAPHS_SENT = 2
INSTRUCTION = "Answer from these passages. If they do not say, reply that you do not know."


@cache
def paragraphs() -> list[str]:
    texts = [file.read_text(encoding="utf-8") for file in sorted(Path(__file__).with_name("docs").iterdir())]
    lines = [re.sub(r"<[^>]+>", "", line) for text in texts for line in text.splitlines()]
    return [line for line in lines if line.endswith(".")]


def words(text: str) -> set[str]:
    return set(re.findall(r"[a-z]{4,}", text.lower()))


def search(question: str) -> list[str]:
    """The paragraphs that share most words with the question."""
    return sorted(paragraphs(), key=lambda text: -len(words(text) & words(question)))[:PARAGRAPHS_SENT]


def answer(question: str) -> str:
    messages = [
        {"role": "system", "content": "\n\n".join([INSTRUCTION, *search(question)])},
        {"role": "user", "content": question},
    ]
    reply = httpx.post(f"{start_model()}/chat/completions", json={"model": "stand-in", "messages": messages})
    return reply.raise_for_status().json()["choices"][0]["message"]["content"]
