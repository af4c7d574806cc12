"""Reads the values that scorers are given. One that cannot be understood is an error, never its `repr`."""

import json
import math
import re
from collections.abc import Callable, Set
from datetime import date, time
from pathlib import PurePath
from typing import Any, TypeGuard

from mcp_evals.core.context import current_run
from mcp_evals.core.logged_input import LoggedInput
from mcp_evals.core.value_reading import attributes_of as attributes_of
from mcp_evals.core.value_reading import fields_of as fields_of
from mcp_evals.core.value_reading import simplified as simplified
from mcp_evals.scorers.cells import parsed_cell
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.reasoning import without_reasoning
from mcp_evals.support.storable import canonical
from mcp_evals.support.text import show

_SHOWN_FROM_THE_START = 60
# Server-sent events, the data stream of Vercel's AI SDK, and lines of a model's chunks.
_RAW_STREAM = re.compile(
    r'(event: ?[\w.-]+\s*)?data: ?\{[\s\S]*data:|(f:\{.*\n)?0:".*"\n0:"'
    r'|\{.*("chat\.completion\.chunk"|"message_start"|"done": ?false).*\}\n\{'
)


def is_file(value: Any) -> TypeGuard[Any]:
    """Whether it is a `File`, which is known by its content."""
    return isinstance(value, PurePath) and hasattr(type(value), "sha256")


def is_missing(value: Any) -> bool:
    """Whether it is None, or what NumPy and pandas put in a blank cell."""
    if type(value) is str:
        return False
    value = simplified(value)
    return value is None or (type(value) is float and math.isnan(value))


def defines(value: Any, method: str) -> bool:
    """Whether the value's class has its own version of a method that every object has."""
    return getattr(type(value), method) is not getattr(object, method)


def own_text(value: Any) -> str | None:
    """The text that a value defines for itself, as a date or a URL does. A `repr` is none."""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return None
    hidden = hasattr(value, "get_secret_value") or is_file(value) or isinstance(value, LoggedInput)
    if hidden or not defines(value, "__str__") or callable(value):
        return None
    text, name = str(value), type(value).__name__
    return None if text.startswith((f"{name}(", f"<{name}")) else text


def not_understood(value: Any) -> ScorerError:
    """The error for a value that has neither data nor text to score."""
    if isinstance(value, LoggedInput):
        return ScorerError(
            'It needs text, not a Transcript. Add task=lambda t: t.final_text, task=str, or on="final_text".'
        )
    kind = "bytes that are not UTF-8 text" if isinstance(value, bytes) else f"a {type(value).__name__}"
    return ScorerError(
        f"It cannot read {kind}. Pick a part that is text or data with on=, or write a scorer of your own."
    )


def plain(value: Any, keep: Callable[[Any], bool] | None = None) -> Any:
    """The whole value as JSON data, but for the parts that `keep` picks, which stay as they are."""
    try:
        return _plain(value, keep)
    except RecursionError:
        raise ScorerError("It cannot read a value that holds itself or is nested so deeply.") from None


def _plain(value: Any, keep: Callable[[Any], bool] | None = None) -> Any:
    if keep and keep(value):
        return value
    value = simplified(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [_plain(item, keep) for item in value]
    if isinstance(value, Set):
        return sorted((_plain(item, keep) for item in value), key=canonical)
    if isinstance(value, dict):
        return {key_text(key): _plain(item, keep) for key, item in value.items()}
    fields, text = fields_of(value), own_text(value)
    # An object that prints itself may keep its value in private attributes.
    is_whole = text is None and len(fields or ()) == len(attributes_of(value))
    if fields is not None and (is_whole or not defines(value, "__repr__")):
        return _plain(fields, keep)
    if text is None:
        raise not_understood(value)
    return text


def key_text(key: Any) -> str:
    """A dict's key as JSON would hold it."""
    data = key if type(key) is str else _plain(key)
    return data if isinstance(data, str) else json.dumps(data, separators=(",", ":"))


def text_of(value: Any) -> str:
    """Text as it is, and data as JSON."""
    data = value if type(value) is str else plain(value)
    return data if isinstance(data, str) else json.dumps(data, ensure_ascii=False)


def answer_in(output: Any) -> Any:
    """The agent's last reply if the output is a conversation, and otherwise the output itself."""
    is_conversation = hasattr(output, "messages") and not isinstance(output, LoggedInput)
    return without_thinking(getattr(output, "final_text", output)) if is_conversation else output


def refuse_raw_stream(output: Any) -> None:
    """Raise for the text of a stream as it was sent, in which a word may fall across two events."""
    text = output.get("final_text") if isinstance(output, dict) else output
    start = text[:2000].decode(errors="replace") if isinstance(text, bytes) else text
    if isinstance(start, str) and _RAW_STREAM.match(start[:2000]):
        raise ScorerError(
            f"The output is a stream's raw events: {show(start[:200])}. Have the task return its text, "
            "or use tasks.http with output=."
        )


def without_thinking(data: Any) -> Any:
    """Text or plain data, less the reasoning in think tags. Any other value stays as it is."""
    if type(data) is dict:
        return {name: without_thinking(item) for name, item in data.items()}
    if type(data) is list:
        return [without_thinking(item) for item in data]
    return without_reasoning(data) if isinstance(data, str) else data


def expected_text(expected: Any) -> str:
    """The text to compare with. A missing value is not the text "null" or "nan"."""
    if is_missing(expected):
        raise missing_expected(expected)
    return text_of(expected)


def missing_expected(expected: Any) -> ScorerError:
    """The error for an `expected` that is None or NaN where a value is needed."""
    return ScorerError(f"expected is missing ({expected}). Fill it in, or leave that case out.")


def refuse_several_answers(expected: Any, output: Any) -> None:
    """Raise if one text would be measured against a list, which is most likely one of right answers."""
    refuse_squad_answers(expected)
    if isinstance(expected, list | tuple | Set) and isinstance(output, str) and not output.startswith("["):
        raise ScorerError(
            f"expected is the list {show(expected)}, and the output is one text. To accept any of its items, "
            "pass any_of=True."
        )


def squad_answers(expected: Any) -> list[Any] | None:
    """The right answers in SQuAD's {"text": [...], "answer_start": [...]}, or in a list of such records."""
    if isinstance(expected, dict) and "answers" in expected:
        expected = expected["answers"]
    records = expected if isinstance(expected, list) else [expected]
    if not records or not all(
        isinstance(one, dict) and {"text", "answer_start"} <= one.keys() for one in records
    ):
        return None
    texts = (simplified(one["text"]) for one in records)
    return [text for some in texts for text in (some if isinstance(some, list) else [some])]


def refuse_squad_answers(expected: Any) -> None:
    """Raise if `expected` is such a record, which no text could match."""
    if squad_answers(parsed_cell(expected)) is not None:
        raise ScorerError(
            f"expected is a record of right answers: {show(expected)}. For any of them, pass any_of=True."
        )


def warn(message: str) -> None:
    """Add a warning to the current run, if there is one."""
    if run := current_run():
        run.warn(message)


def mismatch(expected: Any, output: Any) -> str:
    """Both values. Long texts that begin alike are shown from near their first difference."""
    if isinstance(expected, str) and isinstance(output, str):
        start = expected[:_SHOWN_FROM_THE_START]
        if len(start) == _SHOWN_FROM_THE_START and output.startswith(start):
            pairs = enumerate(zip(expected, output, strict=False))
            alike = next((place for place, (a, b) in pairs if a != b), min(len(expected), len(output)))
            expected, output = "…" + expected[alike - 20 :], "…" + output[alike - 20 :]
    return f"expected {show(expected)}, got {show(output)}"
