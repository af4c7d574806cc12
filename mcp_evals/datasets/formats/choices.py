"""Multiple choice, as in MMLU, ARC and their like."""

from string import ascii_uppercase
from typing import Any

from mcp_evals.core.case import ABSENT
from mcp_evals.datasets.paths import Cells, cell, spelled_in
from mcp_evals.support.errors import DataError
from mcp_evals.support.text import show

QUESTIONS = ("question", "input", "prompt", "query")
ANSWERS = (
    *("correct_answer", "ground_truth", "gold", "expected", "answer", "answerKey", "answer_idx"),
    *("answer_index", "target", "label", "correct"),
)


def _by_label(cells: Cells) -> dict[str, Any]:
    """The choices, under the labels that the file gives them or else under letters."""
    given = spelled_in(cell(cells, "choices", "options"))
    if isinstance(given, dict) and {"label", "text"} <= given.keys():
        given = dict(zip(given["label"], given["text"], strict=False))
    elif isinstance(given, list):
        given = dict(zip(ascii_uppercase, given, strict=False))
    elif given is None:
        named = {key: cell(cells, key, f"option {key}", f"choice {key}") for key in "ABCDEFGHIJ"}
        given = {key: text for key, text in named.items() if text not in (None, "")}
    return {str(label): text for label, text in given.items()} if isinstance(given, dict) else {}


def has_choices(cells: Cells) -> bool:
    """Whether a row is a question with choices. Columns named options, or a and b, may be something else."""
    choices, answer = _by_label(cells), cell(cells, *ANSWERS)
    if len(choices) < 2 or answer is None or any(isinstance(text, dict) for text in choices.values()):
        return False
    if isinstance(spelled_in(cell(cells, "choices", "options")), list):
        is_place = str(answer).isdecimal()
        return is_place or cell(cells, "choices") is not None or answer in (*choices, *choices.values())
    is_lettered = all(len(label) == 1 for label in choices)
    # A sum of a and b may equal one of them.
    is_among = len(choices) > 3 and (answer in choices.values() or str(answer).isdecimal())
    return is_lettered and (is_among or str(answer).strip().upper() in map(str.upper, choices))


def choice_texts(cells: Cells) -> list[Any]:
    """The choices, in order."""
    return list(_by_label(cells).values())


def question_with_choices(cells: Cells) -> str:
    """One text to put to a model."""
    lines = [f"{letter}. {text}" for letter, text in zip(ascii_uppercase, choice_texts(cells), strict=False)]
    return "\n".join([str(cell(cells, *QUESTIONS)), *lines, "Answer with the letter alone."])


def answer_index(cells: Cells) -> Any:
    """The place of the right choice, from 0. The file may give its label, its place or its text."""
    answer, choices = cell(cells, *ANSWERS), _by_label(cells)
    if answer in (None, ""):
        return ABSENT
    text, labels = str(answer).strip(), [label.upper() for label in choices]
    if text.upper() in labels:
        return labels.index(text.upper())
    places = {int(text)} if text.isdecimal() and int(text) < len(choices) else set()
    # Among choices that are texts, a number can only be a place.
    places |= {place for place, choice in enumerate(choices.values()) if choice == answer}
    if len(places) != 1:
        raise DataError(
            f"the answer {show(answer)} is not clearly one of {show(list(choices.values()))}, by its letter, "
            'its text or its place from 0. Write the letter, or take it as it is with expected="answer".'
        )
    return places.pop()


def answer_letter(cells: Cells) -> Any:
    """The letter of the right choice."""
    return ABSENT if (place := answer_index(cells)) is ABSENT else ascii_uppercase[place]


def answer_text(cells: Cells) -> Any:
    """The right choice itself."""
    return ABSENT if (place := answer_index(cells)) is ABSENT else choice_texts(cells)[place]
