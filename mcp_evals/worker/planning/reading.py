"""Turns an eval's `data`, in any of its forms, into a stream of cases."""

import inspect
import tempfile
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from operator import length_hint
from typing import Any

from mcp_evals.core.case import Case, as_case
from mcp_evals.core.context import current_run
from mcp_evals.core.eval import Eval
from mcp_evals.support import limits
from mcp_evals.support.errors import DataError
from mcp_evals.support.text import plural, show
from mcp_evals.worker.spool import CHUNK, pack_cases, unpack_cases

# Awaits something on the run's event loop, from sync code.
Await = Callable[[Any], Any]
# Planning a case takes many times as long as making it, so any beyond these are counted first.
_PLANNED_UNCOUNTED = 250_000
_COUNTED_AT_ONCE = 2000


def all_cases(name: str, data: Iterable[Any], alive: Callable[[], None]) -> Iterator[Case]:
    """The cases of data that is to be read to its end. Too many are refused before long."""
    too_many = DataError(f"The data of {name} has over {limits.CASES:,} cases. Use a limit.")
    items = iter(data)
    if length_hint(items) > limits.CASES:
        raise too_many
    cases = map(as_case, items)
    if isinstance(data, list | tuple):
        yield from cases
        return
    count = 0
    for count, case in enumerate(islice(cases, min(_PLANNED_UNCOUNTED, limits.CASES)), 1):  # noqa: B007
        yield case
    # Each is its size in the file, or else cases that cannot be pickled.
    batches: list[int | list[Case]] = []
    with tempfile.SpooledTemporaryFile(1 << 20) as file:
        while batch := list(islice(cases, _COUNTED_AT_ONCE)):
            if (count := count + len(batch)) > limits.CASES:
                raise too_many
            batches.append(file.write(packed) if (packed := pack_cases(batch)) else batch)
            alive()
        file.seek(0)
        for kept in batches:
            yield from unpack_cases(file.read(kept)) if isinstance(kept, int) else kept


def open_data(definition: Eval, wait_for: Await) -> Iterable[Any]:
    """The eval's data as something to iterate, whose items are cases or dicts."""
    data: Any = definition.data
    if callable(data) and not isinstance(data, Iterable):
        data = data()
    if inspect.isawaitable(data):
        data = wait_for(data)
    if hasattr(data, "__aiter__"):
        return _streamed(aiter(data), wait_for)
    if type(data).__name__ == "DataFrame" and hasattr(data, "iterrows"):
        data = _rows_of(data)
    if isinstance(data, str | Mapping) or not isinstance(data, Iterable):
        raise DataError(f"The data function must return a list of Case or dicts, not {show(data)}.")
    return data


def _rows_of(frame: Any) -> Any:
    """A DataFrame's rows as dicts. One with no input, such as a closing total, is no case."""
    if "input" in frame.columns and (lacking := int(frame["input"].isna().sum())):
        frame = frame[frame["input"].notna()]
        if run := current_run():
            run.warn(f"{plural(lacking, 'row')} of the DataFrame passed over, for having no input.")
    return frame.to_dict("records")


def _streamed(stream: AsyncIterator[Any], wait_for: Await) -> Iterator[Any]:
    """One asyncio task reads it all, as its timeouts and task groups expect, but only as far as is asked."""
    import asyncio

    items: list[Any] = []
    wanted, delivered = asyncio.Event(), asyncio.Event()
    batch_size = 1

    async def read() -> None:
        try:
            async for item in stream:
                items.append(item)
                if len(items) >= batch_size:
                    delivered.set()
                    await wanted.wait()
                    wanted.clear()
        finally:
            delivered.set()

    async def begin() -> "asyncio.Task[None]":
        task = asyncio.create_task(read())
        await delivered.wait()
        return task

    async def read_on() -> None:
        delivered.clear()
        wanted.set()
        await delivered.wait()

    reader = wait_for(begin())
    try:
        while True:
            yield from items
            items.clear()
            if reader.done():
                reader.result()
                return
            batch_size = min(batch_size * 2, CHUNK)
            wait_for(read_on())
    finally:
        with suppress(RuntimeError):
            reader.get_loop().call_soon_threadsafe(reader.cancel)
