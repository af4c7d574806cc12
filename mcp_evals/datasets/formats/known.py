"""The table of known formats, by which both `Dataset.from_file` and `scaffold` read a file."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from mcp_evals.core.case import ABSENT
from mcp_evals.datasets.columns import USUAL, Columns, DataRow, column_names
from mcp_evals.datasets.formats import chats, choices, promptfoo
from mcp_evals.datasets.paths import Cells, cell, fold, spelled_in
from mcp_evals.datasets.stray_rows import is_blank
from mcp_evals.support.errors import DataError
from mcp_evals.support.text import show


@dataclass(frozen=True)
class Format:
    """How a tool or a benchmark lays out its cases."""

    name: str
    # Each pattern matches the whole name of one of its columns, in lower case.
    signs: tuple[str, ...]
    input: str
    # The first of these that is filled.
    expected: tuple[str, ...]
    # Columns that are worked out from a row's own. They can be named as any other.
    made: Mapping[str, Callable[[Cells], Any]] = field(default_factory=dict)
    # The made column that serves in place of a column, or for a parameter, of this name.
    stand_ins: Mapping[str, str] = field(default_factory=dict)
    # Where the names do not suffice, whether a row is of this format.
    fits: Callable[[Cells], bool] = lambda cells: True
    # A subfolder whose file of the same name has more columns for each id.
    answers_folder: str = ""

    def has_signs(self, names: Iterable[str]) -> bool:
        """Whether these are its columns."""
        lowered = [name.lower() for name in names]
        return all(any(re.fullmatch(sign, name) for name in lowered) for sign in self.signs)

    def stand_in(self, name: str) -> str:
        """The made column that serves for that name, or else the name."""
        return cell(self.stand_ins, name) or name

    def with_made(self, cells: Cells) -> Cells:
        """The row with each made column that can be worked out."""
        cells = dict(cells)
        for name, make in self.made.items():
            with suppress(DataError):
                if name not in cells and (value := make(cells)) is not ABSENT:
                    cells[name] = value
        return cells

    def usual(self, role: str, rows: Sequence[Cells]) -> str | None:
        """The format's column for the role. None if it has none, or one with a usual name comes first."""
        filled = [key for row in rows for key, value in row.items() if not is_blank(value)]
        own = [key for key in filled if self.stand_in(key) == key]
        # promptfoo's assertions may refer to a variable with a usual name.
        comes_first = self is PROMPTFOO and role == "expected"
        if not comes_first and {fold(key) for key in own} & {fold(name) for name in USUAL[role]}:
            return None
        if role == "input":
            return self.input
        for name in self.expected:
            # A column that cannot be made is still chosen, so that the reason is told.
            with suppress(DataError):
                values = (self.made[name](row) if name in self.made else cell(row, name) for row in rows)
                if all(value is ABSENT or is_blank(value) for value in values):
                    continue
            return name
        return None

    def completed(self, columns: Columns, rows: Sequence[Cells]) -> Columns:
        """The user's choice of columns, and the format's for the rest."""
        input, expected, id = (columns.named[role] for role in USUAL)
        if self is PROMPTFOO and (str(expected).startswith("__expected") or expected == "expected"):
            expected = "assertions"
        # Who names one of the file's own columns as the input takes the file as it is.
        if input is None or self is PROMPTFOO or self.made.keys() & set(column_names("input", input)):
            input, expected = input or self.usual("input", rows), expected or self.usual("expected", rows)
        if self is CHAT and not columns.named["input"]:
            check_reply_is_truth(rows[0], expected)
        return Columns(input, expected, str(id) if id else None)

    def extended(self, records: Iterable[DataRow], columns: Columns, place: str) -> Iterator[DataRow]:
        """The records with the made columns that are named. `place` precedes a number in an error."""
        named = [name for role, given in columns.named.items() if given for name in column_names(role, given)]
        for number, cells in records:
            try:
                made = {name: self.made[name](cells) for name in named if name in self.made.keys() - cells}
            except DataError as problem:
                raise DataError(f"{place}{number}, read as {self.name}: {problem}") from None
            yield DataRow(number, cells | made)


def check_reply_is_truth(cells: Cells, expected: object) -> None:
    """Raise if a conversation may be what is to be labelled, and not an example to follow."""
    usual = (*chats.COLUMNS, *chats.SIDE_COLUMNS, *CHAT.made)
    if not str(expected).startswith("last_") or {*map(fold, cells)} - {*map(fold, usual)}:
        raise DataError(
            "These conversations hold the assistant's replies, and another column may be the right answer. "
            'Name both: input="earlier_messages" with expected="last_reply", or input="messages" with that '
            "column as expected=."
        )


def _bfcl_messages(cells: Cells) -> Any:
    turns = spelled_in(cell(cells, "question"))
    if isinstance(turns, str):
        return [{"role": "user", "content": turns}]
    if not isinstance(turns, list) or not turns or (isinstance(turns[0], list) and len(turns) > 1):
        raise DataError('only questions of one turn are understood. Take it as it is with input="question".')
    return turns[0] if isinstance(turns[0], list) else turns


def _bfcl_text(cells: Cells) -> str:
    return "\n\n".join(str(message["content"]) for message in _bfcl_messages(cells))


def _bfcl_tools(cells: Cells) -> Any:
    return spelled_in(cell(cells, "function"))


def _is_bfcl(cells: Cells) -> bool:
    return "involved_classes" in cells or (
        isinstance(tools := _bfcl_tools(cells), list | dict) and ("'parameters'" in str(tools) or not tools)
    )


def _deepeval_calls(cells: Cells) -> Any:
    """Without the description, reasoning and output of each call, which are not asked for."""
    calls = spelled_in(cell(cells, "expected_tools"))
    if is_blank(calls):
        return ABSENT
    if not isinstance(calls, list):
        raise DataError(f"expected_tools is {show(calls)}. Write it as a list in JSON.")
    return [
        {"name": call.get("name"), "arguments": cell(call, "input_parameters", "arguments", "args")}
        if isinstance(call, dict)
        else call
        for call in calls
    ]


def _instruction_with_input(cells: Cells) -> str:
    parts = (cell(cells, "instruction"), cell(cells, "input", "context"))
    return "\n\n".join(str(part) for part in parts if not is_blank(part))


_CONVERSATION: dict[str, Callable[[Cells], Any]] = {
    "earlier_messages": chats.earlier_messages,
    "user_turns": chats.user_turns,
    "last_message": lambda cells: chats.user_turns(cells)[-1],
    "last_reply": chats.last_reply,
    "last_calls": chats.last_calls,
}
PROMPTFOO = Format(
    "promptfoo's tests",
    (r"__expected\d*|assert|vars",),
    "variables",
    ("assertions",),
    {"variables": promptfoo.variables, "assertions": promptfoo.assertions},
    {"vars": "variables", "assert": "assertions", "__expected": "assertions"},
    # A file of the user's own may have a column named vars or assert.
    lambda cells: cell(cells, *USUAL["input"]) is None or any(key.startswith("__expected") for key in cells),
)
BFCL = Format(
    "BFCL",
    ("question", "function|involved_classes"),
    "request",
    ("ground_truth",),
    {
        "request": lambda cells: {"messages": _bfcl_messages(cells), "tools": _bfcl_tools(cells)},
        "question_text": _bfcl_text,
        "earlier_messages": _bfcl_messages,
        "tools": _bfcl_tools,
    },
    {"question": "question_text", "messages": "earlier_messages", "functions": "tools"},
    _is_bfcl,
    "possible_answer",
)
CHOICES = Format(
    "multiple choice",
    ("|".join(choices.QUESTIONS), "choices|options|(option|choice)?[ _]?b"),
    "question_with_choices",
    ("answer_letter",),
    {
        "question_with_choices": choices.question_with_choices,
        "choice_texts": choices.choice_texts,
        "answer_letter": choices.answer_letter,
        "answer_index": choices.answer_index,
        "answer_text": choices.answer_text,
    },
    dict.fromkeys(choices.QUESTIONS, "question_with_choices")
    | dict.fromkeys(("choices", "options"), "choice_texts")
    | dict.fromkeys(choices.ANSWERS, "answer_letter"),
    choices.has_choices,
)
CHAT = Format(
    "chat fine-tuning rows",
    ("|".join(chats.COLUMNS),),
    "earlier_messages",
    ("last_reply",),
    _CONVERSATION,
    dict.fromkeys(chats.COLUMNS, "earlier_messages"),
    lambda cells: chats.ends_with_reply(cells) and cell(cells, *USUAL["input"]) is None,
)
_RAGAS_TRUTH = ("reference", "reference_tool_calls")
FORMATS = (
    PROMPTFOO,
    BFCL,
    CHOICES,
    CHAT,
    Format(
        "ragas conversations",
        ("user_input",),
        "earlier_messages",
        _RAGAS_TRUTH,
        _CONVERSATION,
        {"user_input": "earlier_messages", "messages": "earlier_messages"},
        chats.has_replies,
    ),
    Format("a ragas test set", ("user_input", "reference.*|retrieved_contexts"), "user_input", _RAGAS_TRUTH),
    Format(
        "deepeval's goldens",
        ("input", "actual_?output|retrieval_?context|expected_?tools"),
        "input",
        ("expected_calls",),
        {"expected_calls": _deepeval_calls},
        {"expected_tools": "expected_calls"},
    ),
    Format(
        "instructions with their outputs",
        ("instruction", "output|response"),
        "instruction_with_input",
        ("output", "response"),
        {"instruction_with_input": _instruction_with_input},
        dict.fromkeys(("instruction", "input"), "instruction_with_input"),
        lambda cells: cell(cells, *USUAL["expected"]) is None,
    ),
    Format("prompts with their completions", ("prompt", "completion"), "prompt", ("completion",)),
)


def format_of(rows: Sequence[Cells]) -> Format | None:
    """The format of a file that starts with these rows."""
    names = {name for row in rows for name in row}
    return next((known for known in FORMATS if known.has_signs(names) and any(map(known.fits, rows))), None)
