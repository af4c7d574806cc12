"""The text that a scorer of text reads in an output, which may be a record with more than its answer."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from mcp_evals.core.value_reading import parsed
from mcp_evals.scorers import values
from mcp_evals.support.errors import ScorerError
from mcp_evals.support.storable import leaves
from mcp_evals.support.text import listing, show

# What SDKs, frameworks and people call the part that answers. The surest come first.
_ANSWER_NAMES = (
    *("final_answer", "answer", "final_output", "output_text", "output", "response", "reply", "result"),
    *("completion", "choices", "message", "content", "text"),
)
_ABOUT_THE_ANSWER = re.compile(
    r"(?i)role|type|kind|state|status|model|object|name|.*(id|reason|metadata|details)"
)


class _Part(NamedTuple):
    path: str
    value: Any


def output_text(output: Any, scorer: str, expected: Any = "") -> str | None:
    """The text to measure against `expected`, or None if it is missing. Data is read as JSON against data."""
    if isinstance(reply := _reply_in(output), str):
        return reply
    data = _data_of(reply)
    if isinstance(data, dict | list) and isinstance(parsed(expected), str):
        answer = _answer_of(data)
        if answer is None or _texts_in(answer.value) != _texts_in(data):
            raise _needs_on(scorer, data, "it has several parts")
        data = answer.value
    return None if data is None else values.text_of(data)


def is_found(output: Any, scorer: str, search: Callable[[str], Any]) -> bool:
    """Whether `search` finds something in the output. A find outside a record's answer is an error."""
    reply = _reply_in(output)
    is_text = isinstance(reply, str)
    if is_text and not reply.lstrip().startswith(("{", "[", "```")):
        return bool(search(reply))
    data = parsed(reply) if is_text else _data_of(reply)
    if not isinstance(data, dict | list):
        return (is_text or data is not None) and bool(search(values.text_of(reply)))
    answer = _answer_of(data)
    if not is_text:
        if answer is None:
            raise _needs_on(scorer, data, "it has several parts")
        remedy = f"pass on={show(answer.path)}" if answer.path else "compare items with set_match"
        values.warn(f"{scorer} reads the whole output as JSON, names included. To score one part, {remedy}.")

    def is_in(part: Any) -> bool:
        # JSON escapes quotes and line breaks, so each text is also searched as it is.
        return any(search(values.text_of(leaf)) for leaf in leaves(part) if leaf is not None)

    if answer and not is_in(answer.value) and is_in(data):
        raise _needs_on(scorer, data, "it finds its text only in another")
    return bool(search(reply if is_text else values.text_of(data))) or is_in(data)


def _reply_in(output: Any) -> Any:
    """An SDK's reply that calls no tool is its words. Bytes that are text are that text."""
    reply = values.answer_in(output)
    if isinstance(reply, bytes):
        return values.own_text(reply) or reply
    if type(reply) in (str, dict, list):
        return reply
    from mcp_evals.calls.agent_replies import words_of_sdk_reply

    return values.without_thinking(words_of_sdk_reply(reply)) or reply


def _data_of(value: Any) -> Any:
    return None if values.is_missing(value) else values.without_thinking(values.plain(value))


def _texts_in(data: Any) -> list[str]:
    return [leaf for leaf in leaves(data) if isinstance(leaf, str) and leaf]


def answer_field(record: dict[str, Any]) -> str | None:
    """The field whose name says that it holds the answer."""
    keys = {key.lower(): key for key in record}
    return next((keys[name] for name in _ANSWER_NAMES if name in keys), None)


def _answer_of(data: Any, path: str = "", *, guess: bool = False) -> _Part | None:
    """The part that is named as the answer, or is the only one with text. To `guess` is to take the last."""
    if isinstance(data, list) and any(isinstance(item, dict) for item in data):
        if len(data) > 1 and not guess:
            return None
        return _answer_of(data[-1], f"{path}[{0 if len(data) == 1 else -1}]", guess=guess)
    if not isinstance(data, dict):
        return _Part(path, data)
    named = answer_field(data)
    candidates = [named] if named else [key for key, item in data.items() if _texts_in(item)]
    if guess:
        candidates = [key for key in candidates if not _ABOUT_THE_ANSWER.fullmatch(key)]
    if not candidates or (len(candidates) > 1 and path.lower().endswith("answer")):
        return _Part(path, data)
    if len(candidates) > 1 and not guess:
        return None
    return _answer_of(data[candidates[-1]], f"{path}.{candidates[-1]}".removeprefix("."), guess=guess)


def _needs_on(scorer: str, data: Any, why: str) -> ScorerError:
    likeliest = _answer_of(data, guess=True)
    parts = f" ({listing(data, 4)})" if isinstance(data, dict) else ""
    path = likeliest.path if likeliest and likeliest.path else "answer"
    return ScorerError(f"{scorer} needs a part of the output{parts}, as in on={show(path)}, since {why}.")
