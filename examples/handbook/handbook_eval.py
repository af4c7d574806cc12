"""Evals for the handbook assistant, as `scaffold --documents docs` writes them."""

from assistant import answer

from mcp_evals import Dataset, Eval, scorers

DATA = Dataset.from_file(
    "handbook_cases.jsonl",
    input="input",
)

# How this application says that it has no answer. Make it fit the real replies.
DECLINES = (
    r"(?i)\b(cannot|can.t|couldn.t|unable|sorry|unknown)\b"
    r"|(\bnot?|n.t)\b.{0,40}\b(know|find|found|information|mention|specif)"
    r"|(\bnot|n.t) (\w+ )?(say|state|cover|contain|provide|include|answer|sure)"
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
