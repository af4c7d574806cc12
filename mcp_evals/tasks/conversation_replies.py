"""Finds the agent's answer to one message in whatever it returned."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from mcp_evals.calls.agent_replies import (
    CALL_LIST_KEYS,
    Reading,
    ReadMessage,
    UnknownShape,
    calls_made,
    holds_messages,
    words_in,
)
from mcp_evals.calls.framework_results import FRAMEWORKS, package_of
from mcp_evals.calls.messages import Body, TracedToolCall, text_of
from mcp_evals.calls.output_calls import is_named_for_calls
from mcp_evals.core.context import current_run
from mcp_evals.core.value_reading import fields_of
from mcp_evals.support.errors import EvalsError, HarnessError
from mcp_evals.support.storable import safe_repr, to_plain, unreadable_part
from mcp_evals.support.text import as_text, show

_HTTP_CLIENTS = ("httpx", "httpx2", "requests", "aiohttp", "urllib3", "starlette", "django")


class Answer(NamedTuple):
    """What one reply adds to the conversation."""

    messages: list[Body]
    text: str
    calls: list[TracedToolCall]
    # Whether a part that was not read may hold further calls.
    may_hide_calls: bool


def answer_in(reply: Any, asked: Sequence[Any], earlier: Sequence[Answer]) -> Answer:
    """`asked` is the user's messages so far, and the reply is to the last of them."""
    if hasattr(reply, "to_message"):
        reply = reply.to_message()
    try:
        if type(reply) is tuple and any(isinstance(part, str | int | float) for part in reply):
            raise UnknownShape("a tuple, since any of its parts may be the answer")
        if not (isinstance(reply, str | None) or holds_messages(reply)):
            return _data(reply)
        reading = Reading("" if reply is None else reply)
    except UnknownShape as problem:
        raise HarnessError(
            f"The conversation cannot read {problem.what}. Have the agent return its text, the model's "
            'reply, or messages with "role" and "content".'
        ) from None
    new = reading.messages[_start_of_answer(reading.messages, asked, earlier) :]
    if not any(message.role == "assistant" for message in new):
        raise EvalsError(f"The agent returned no new message of its own: {show(to_plain(reply), 300)}")
    text, given = words_in(new), [message.as_given for message in new if message.as_given]
    # Other forms reach `history` as text, which every API takes.
    state = reply if isinstance(reply, dict) and "messages" in reply and not text else {}
    if unread := [key for key, part in state.items() if isinstance(part, str) and part not in asked]:
        raise HarnessError(f"The agent's messages say nothing. If {unread[0]} is its answer, return that.")
    is_chat = len(given) == len(new) and words_in(Reading(given).messages) == text
    messages = given if is_chat else _saying(text)
    return Answer(messages, text, [call for message in new for call in message.calls], bool(reading.doubt))


def _data(reply: Any) -> Answer:
    """The application's own data is passed on as JSON, apart from the calls that it lists."""
    data = to_plain(reply)
    if data == safe_repr(reply):
        data = to_plain(fields_of(reply))
    if (
        isinstance(data, list)
        and all(isinstance(item, str | list) for item in data)
        and (run := current_run())
    ):
        run.warn("The agent's reply is a list, and is read as JSON. Return only the text of its answer.")
    is_opaque = data is None or (data == {} and not isinstance(reply, dict))
    if is_opaque or (package_of(reply) in (*FRAMEWORKS, *_HTTP_CLIENTS) and not isinstance(data, str)):
        raise UnknownShape(f"a {type(reply).__name__}")
    if part := unreadable_part(list(reply.values()) if isinstance(reply, dict) else data):
        raise UnknownShape(f"a value that holds a {part}")
    try:
        has_calls = is_named_for_calls("", data) or (isinstance(data, dict) and "arguments" in data)
        calls, may_hide_calls = calls_made(data) if has_calls else [], False
    except UnknownShape:
        calls, may_hide_calls = [], True
    if isinstance(data, dict) and data.keys() & CALL_LIST_KEYS and not may_hide_calls:
        rest = {key: part for key, part in data.items() if key not in CALL_LIST_KEYS}
        data = rest if len(rest) > 1 else next(iter(rest.values()), None)
    text = "" if data is None else as_text(data)
    return Answer(_saying(text), text, calls, may_hide_calls)


def _start_of_answer(messages: list[ReadMessage], asked: Sequence[Any], earlier: Sequence[Answer]) -> int:
    """An agent may return the whole conversation, and may write in the user's role itself."""
    prompts = [place for place, message in enumerate(messages) if message.role == "user"]
    if not prompts:
        return 0
    texts = [as_text(text_of(message)) for message in asked]
    repeats = [place for place in prompts if messages[place].texts == texts[-1:]]
    if repeats and not messages[0].calls:
        return repeats[min(texts.count(texts[-1]), len(repeats)) - 1] + 1
    # The message was reworded or left out. The answer follows the last prompt that nothing new precedes.
    old_calls = [(call.id, call.name, call.arguments) for answer in earlier for call in answer.calls]
    start = 0
    for place, message in enumerate(messages):
        has_new_call = any((call.id, call.name, call.arguments) not in old_calls for call in message.calls)
        # After a prompt, words that are not known may be examples that the agent showed its model.
        has_new_words = not start and not any(words_in([message]) in answer.text for answer in earlier)
        if message.role == "user":
            start = place + 1
        elif message.role == "assistant" and (has_new_call or has_new_words):
            break
    return start


def _saying(text: str) -> list[Body]:
    return [{"role": "assistant", "content": text}]
