"""What the right answers in the data are: tool calls, assertions, letters, or answers in words."""

import re
from typing import Any

from mcp_evals.calls.output_calls import ARGUMENT_KEYS, BOOKKEEPING_KEYS, NAME_KEYS, WRAPPING_KEYS
from mcp_evals.core.assertions import TYPES, assertion_in
from mcp_evals.datasets.formats.known import BFCL, PROMPTFOO
from mcp_evals.datasets.paths import spelled_in
from mcp_evals.scaffold import parts
from mcp_evals.scaffold.data import Data, named
from mcp_evals.scaffold.data_files import are_labels

_LETTER_OR_VERDICT = re.compile(r"\(?[A-ZΑ-ΩА-Я][.)]?|yes|no|maybe|true|false", re.IGNORECASE)
_KEYS_OF_A_CALL = {*NAME_KEYS, *ARGUMENT_KEYS, *BOOKKEEPING_KEYS}


def is_call(value: Any, *, may_be_bare: bool = False) -> bool:
    """Whether it is a tool call, a list of them or a message with them. A bare one has only its name."""
    value = spelled_in(value)
    if isinstance(value, list):
        return bool(value) and all(is_call(item, may_be_bare=True) for item in value)
    if not isinstance(value, dict):
        return False
    if any(is_call(value.get(key), may_be_bare=True) for key in (*WRAPPING_KEYS, "tool_calls")):
        return True
    keys = value.keys()
    if {"name", "arguments"} <= keys:
        return True
    has_arguments = may_be_bare or not keys.isdisjoint((*ARGUMENT_KEYS, "tool", "tool_name"))
    return has_arguments and keys <= _KEYS_OF_A_CALL and not keys.isdisjoint(NAME_KEYS)


def are_calls(data: Data) -> bool:
    """Whether the right answers are tool calls."""
    values = data.expectations()
    is_named = bool(re.search("tool|last_calls|expected_calls", str(data.expected), re.IGNORECASE))
    are_lists = bool(values) and all(isinstance(spelled_in(value), list) for value in values)
    return any(map(is_call, values)) or (is_named and are_lists) or (data.format is BFCL and bool(values))


def are_assertions(data: Data) -> bool:
    """Whether they are promptfoo's, in whichever column."""
    cells = (assertion_in(value) for value in data.expectations() if isinstance(value, str))
    is_its_column = data.expected == ("assertions" if data.format is PROMPTFOO else "assert")
    return is_its_column or any(cell and cell["type"].removeprefix("not-") in TYPES for cell in cells)


def need_exact_match(values: list[Any]) -> bool:
    """Whether each is a letter, or a yes or no, which almost any sentence would contain."""
    return bool(values) and all(_LETTER_OR_VERDICT.fullmatch(str(value).strip()) for value in values)


def are_in_words(data: Data) -> bool:
    """Whether they answer questions, and are not labels."""
    values, column = data.expectations(), str(data.expected)
    if are_assertions(data) or lists_alternatives(data) or column == "answer_letter":
        return True
    if not values or not all(isinstance(value, str) for value in values) or need_exact_match(values):
        return False
    asked = next(iter(data.inputs.values()))
    questions = [text for text in data.values(asked) if str(text).rstrip().endswith(("?", "？"))]
    are_asked = named([asked], "question") or 2 * len(questions) > len(data.rows)
    if not are_asked or named([column], *parts.LABEL_NAMES):
        return data.format is not None and not are_labels(values)
    # Short answers recur as labels do, but a label has no source.
    has_sources = named([key for key in data.rows[0] if key != column], *parts.SOURCE_NAMES)
    return bool(has_sources) or not are_labels(values)


def lists_alternatives(data: Data) -> bool:
    """Whether each holds several right answers, as in SQuAD, and not several phrases that are all needed."""
    has_lists = any(isinstance(spelled_in(value), list | dict) for value in data.expectations())
    return has_lists and bool(re.search("answers|aliases|truths|references", str(data.expected), re.I))
