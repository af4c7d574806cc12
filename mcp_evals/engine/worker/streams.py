"""Settles what a call returned: awaits it, and reads a task's stream to its end."""

from collections.abc import Iterator
from inspect import isawaitable
from io import IOBase
from typing import Any

from mcp_evals.engine.worker.trial import Trial

_SETTLED = frozenset((str, bool, int, float, dict, list, type(None)))


class _Chunks:
    """Strings are joined; of other chunks the last counts."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._texts: list[str] = []
        self._last: Any = ""

    def add(self, chunk: Any) -> None:
        # SDKs send None for a chunk that carries no text.
        if chunk is not None:
            self._trial.note_chunk()
            self._last = chunk
            if isinstance(chunk, str):
                self._texts.append(chunk)

    def output(self) -> Any:
        return "".join(self._texts) if isinstance(self._last, str) else self._last


def needs_loop(value: Any, from_task: bool) -> bool:
    if type(value) in _SETTLED or (from_task and isinstance(value, Iterator)):
        return False
    return isawaitable(value) or (from_task and hasattr(type(value), "__aiter__"))


def settle(value: Any, from_task: bool, trial: Trial) -> Any:
    if (
        not from_task
        or type(value) in _SETTLED
        or not isinstance(value, Iterator)
        or isinstance(value, IOBase)
    ):
        return value
    chunks = _Chunks(trial)
    for chunk in value:
        chunks.add(chunk)
    return chunks.output()


async def settle_async(value: Any, from_task: bool, trial: Trial) -> Any:
    while type(value) not in _SETTLED and isawaitable(value):
        value = await value
    if not (from_task and hasattr(type(value), "__aiter__")):
        return settle(value, from_task, trial)
    chunks = _Chunks(trial)
    async for chunk in value:
        chunks.add(chunk)
    return chunks.output()
