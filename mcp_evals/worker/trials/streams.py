"""Settles what a call returned: awaits it, and reads a task's stream to its end."""

from collections.abc import Iterator
from inspect import isawaitable
from io import IOBase
from typing import Any

from mcp_evals.core.score import Score
from mcp_evals.metering.trials import read_open_streams
from mcp_evals.support.unfinished_replies import finished, finished_async
from mcp_evals.worker.trials.trial import Trial

_SETTLED = frozenset((str, bool, int, float, dict, list, type(None), Score))


def is_settled(value: Any, trial: Trial) -> bool:
    """A quick test for the usual answer, which needs nothing done."""
    return type(value) in _SETTLED and not trial.open_calls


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
        return finished(value)
    chunks = []
    for chunk in value:
        trial.note_chunk(chunk)
        chunks.append(chunk)
    return _output_of(chunks)


def _output_of(chunks: list[Any]) -> Any:
    # Most tasks do not stream, and need not load the readers of each provider's format.
    from mcp_evals.calls.output_streams import stream_output

    return stream_output(chunks)


async def settle_async(value: Any, from_task: bool, trial: Trial) -> Any:
    try:
        return await _settle_async(value, from_task, trial)
    finally:
        if trial.open_calls:
            await read_open_streams(trial)


async def _settle_async(value: Any, from_task: bool, trial: Trial) -> Any:
    while type(value) not in _SETTLED and isawaitable(value):
        value = await value
    if not (from_task and hasattr(type(value), "__aiter__")):
        return settle(await finished_async(value), from_task, trial)
    chunks = []
    async for chunk in value:
        trial.note_chunk(chunk)
        chunks.append(chunk)
    return _output_of(chunks)
