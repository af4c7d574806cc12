"""Tells which prompt versions a call used, by their rendered text. Nothing is added to that text."""

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

_Use = tuple[str, str, str]

# The latest renderings in this thread or task, and the last of each version anywhere.
_NEARBY: ContextVar[tuple[_Use, ...]] = ContextVar("mcp_evals_prompts", default=())
_anywhere: dict[tuple[str, str], str] = {}
# Set by tracing, to mark the current span.
on_use: Callable[[str, str], None] | None = None


def note_use(name: str, version: str, text: str) -> None:
    """Remember a rendered prompt, so that a call which holds its text can be linked to it."""
    _NEARBY.set(((name, version, text), *_NEARBY.get()[:7]))
    if len(_anywhere) >= 200:
        _anywhere.clear()
    _anywhere[name, version] = text
    if on_use:
        on_use(name, version)


def prompts_in(request: Any) -> dict[str, str]:
    """The version of each prompt whose text is in these messages."""
    uses = [*_NEARBY.get(), *((*key, text) for key, text in _anywhere.copy().items())]
    texts = list(_texts(request)) if uses else []
    # The longest wins, since a new version often holds the whole of the old one.
    found = sorted(
        (use for use in uses[::-1] if use[2].strip() and any(use[2].strip() in text for text in texts)),
        key=lambda use: len(use[2]),
    )
    return {name: version for name, version, _ in found}


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _texts(list(value.values()))
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)
