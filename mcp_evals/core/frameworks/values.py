"""What adapters pass to a framework's object, and what they give back."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any

from mcp_evals.support.errors import HarnessError

# Takes a message, and the value of the fixture named deps or context.
Reply = Callable[[Any, Any], Any]
library: Callable[[str], Any] = import_module

QUESTION_NAMES = (
    *("question", "query", "input", "user_input", "user_query", "user_question", "user_message", "user_msg"),
    *("message", "prompt", "request", "task", "topic", "text"),
)


class FinalAnswer(str):
    """The answer as text. The result's other fields can still be read from it, as `on=` does."""

    _parts: Mapping[str, Any] = {}

    @classmethod
    def of(cls, text: str, fields: Mapping[str, Any]) -> "FinalAnswer":
        answer = cls(text)
        answer._parts = fields
        return answer

    def __getattr__(self, name: str) -> Any:
        if name not in self._parts:
            raise AttributeError(f"The answer has no field {name}.")
        return self._parts[name]

    def __getitem__(self, key: Any) -> Any:
        return self._parts[key] if isinstance(key, str) else super().__getitem__(key)


def are_messages(given: Any) -> bool:
    """Whether it is a list of chat messages, each with its role."""
    return isinstance(given, list) and bool(given) and all(isinstance(m, dict) and "role" in m for m in given)


def turns_in(given: Any) -> list[Any]:
    """A list of texts, or of the user's messages alone, is several turns. Anything else is one."""
    if are_messages(given) and all(message["role"] == "user" for message in given):
        return [message["content"] for message in given]
    are_texts = isinstance(given, list) and given and all(isinstance(turn, str) for turn in given)
    return given if are_texts else [given]


def arguments_for(names: list[str], given: Any) -> dict[str, Any]:
    """A dict holds the arguments themselves. Any other input is the first one."""
    return given if isinstance(given, dict) else dict.fromkeys(names[:1], given)


def dependencies(kind: Any, from_fixture: Any) -> Any:
    """What a fixture gave, or else a new `kind` if that needs no arguments."""
    if from_fixture is not None or kind in (None, type(None), object, Any) or type(None) in _options(kind):
        return from_fixture
    if kind not in (str, int, float):
        with suppress(TypeError, ValueError):
            return kind()
    raise HarnessError(
        f"The task needs a {getattr(kind, '__name__', kind)}. Return one from a @fixture named deps, and "
        "list it in fixtures=."
    )


def _options(kind: Any) -> tuple[Any, ...]:
    return getattr(kind, "__args__", ())
