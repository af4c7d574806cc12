"""Evals for the handbook assistant, as `scaffold --documents docs` writes them."""

from assistant import answer

from mcp_evals import Dataset, Eval, scorers

DATA = Dataset.from_file(
    "handbook_cases.jsonl",
    input="input",
)

# How this application says that it has no answer. Make it fit the real replies.
DECLINES = (
    r"(?i)\bI(.m| am)? (\w+ )?(do not|don.t|cannot|can.t|could not|couldn.t|unable)"
    r"|\b(context|document\w*|passages?|sources?|information) (\w+ ){0,2}do(es)?( no|n.)t"
    r"|\bno (\w+ )?(information|mention)|not (mentioned|specified|stated|sure)\b"
    r"|outside the scope|^empty response"
)


def has_answer(metadata):
    return metadata.get("answerable", True)


def has_no_answer(metadata):
    return not has_answer(metadata)


Eval(
    "handbook",
    data=DATA,
    task=answer,
    scorers=[
        scorers.contains(ignore_case=True, whole_words=True, when=has_answer),
        scorers.regex(DECLINES, name="declines", when=has_no_answer),
        # With a judge_model, scorers.factuality(when=has_answer) allows other words.
    ],
    diagnostics=[scorers.evidence(documents="docs")],
)
