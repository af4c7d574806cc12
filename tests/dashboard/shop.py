"""A ticket classifier in a git repository, with a noisy scripted model and a series of edits to its prompt."""

import json
import random

from tests.support.repository import Repository

TOPICS = {
    "refund": "I want my money back for the {}",
    "shipping": "Where is the {} that I ordered?",
    "billing": "I was charged twice for the {}",
    "account": "I cannot log in to review the {}",
}
GOODS = ["kettle", "lamp", "desk", "blender", "rug", "chair", "mirror", "toaster", "fan", "clock"]
START = "You sort support tickets into refund, shipping, billing or account.\n"
# Each note, and the line that its edit adds to the best prompt so far.
EDITS = {
    "Ask for the label only": "Answer with the label only.\n",
    "Let it reason first": "Think step by step.\n",
    "Say what billing means": "A double charge is billing.\n",
    "Be friendlier": "Be warm and friendly.\n",
}
APP = """
    import os
    from pathlib import Path

    import httpx

    client = httpx.Client()

    def classify(ticket):
        prompt = Path(__file__).with_name("prompt.md").read_text()
        messages = [{"role": "system", "content": prompt}, {"role": "user", "content": ticket}]
        body = {"model": "gpt-4o-mini", "messages": messages}
        reply = client.post(os.environ["OPENAI_BASE_URL"] + "/chat/completions", json=body)
        return reply.json()["choices"][0]["message"]["content"]
"""
EVAL = """
    from app import classify

    def one_word(output):
        return " " not in output

    data = Dataset.from_file("cases.jsonl")
    Eval("triage", data=data, task=classify, scorers=[scorers.exact_match()], diagnostics=[one_word])
"""


def model(body):
    """Its chance errors depend on the prompt and the ticket, so that every history is alike."""
    prompt, ticket = (message["content"] for message in body["messages"])
    luck = random.Random(prompt + ticket).random
    label = next(name for name, text in TOPICS.items() if ticket.startswith(text.partition("{")[0]))
    if label == "billing" and "double charge" not in prompt and luck() < 0.8:
        label = "refund"
    elif luck() < 0.1:
        label = "other"
    wordiness = (0.35, 0.03)["label only" in prompt] + 0.3 * ("step" in prompt or "warm" in prompt)
    return f"This is about {label}." if luck() < wordiness else label


def climb(project, git):
    """The ids of the runs, by their notes."""
    project.write("app.py", APP)
    project.write("prompt.md", START)
    project.write_eval(EVAL)
    rows = (
        {"input": text.format(item), "expected": label, "metadata": {"plan": ("free", "paid")[number % 2]}}
        for label, text in TOPICS.items()
        for number, item in enumerate(GOODS)
    )
    project.write("cases.jsonl", "".join(json.dumps(row) + "\n" for row in rows))
    Repository(project, git).begin()
    best, ids = START, {"start": project.here.run()["id"]}
    for note, line in EDITS.items():
        project.write("prompt.md", best + line)
        run = project.here.run("--note", note)
        ids[note] = run["id"]
        best += line * (run["advice"]["action"] == "keep")
    return ids
