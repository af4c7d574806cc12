"""Sets a fixture up, and gives the call that tears it down."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from mcp_evals.core.fixture import Fixture
from mcp_evals.support.errors import UsageError

_ENDED = object()


class Teardown(NamedTuple):
    # As in "The fixture bot".
    name: str
    # It may return an awaitable.
    function: Callable[[], Any]
    is_async: bool = False

    def __call__(self, available: Mapping[str, Any]) -> Any:
        return self.function()


class SetUp:
    """A call whose answer, once awaited, is the fixture's value in a list of one."""

    def __init__(self, fixture: Fixture, add_teardown: Callable[[Teardown], None]) -> None:
        self.is_async = fixture.call.is_async
        self._fixture = fixture
        self._add_teardown = add_teardown
        self._name = f"The fixture {fixture.name}"

    def __call__(self, available: Mapping[str, Any]) -> Any:
        made = self._fixture.call(available)
        if inspect.isasyncgen(made):
            return self._enter_async(made)
        if inspect.iscoroutine(made):
            return self._await(made)
        if not inspect.isgenerator(made):
            return [made]
        value = self._first(next(made, _ENDED))
        self._add_teardown(Teardown(self._name, lambda: self._last(next(made, _ENDED))))
        return [value]

    async def _await(self, made: Any) -> list[Any]:
        # In a list, since a lane would also await a value that can be awaited, such as a pool.
        return [await made]

    async def _enter_async(self, generator: Any) -> list[Any]:
        """Both halves run in one task of their own, as the task groups inside many clients demand."""
        import asyncio
        import contextvars

        entered: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        ending, context = asyncio.Event(), contextvars.copy_context()

        async def hold() -> None:
            entered.set_result(self._first(await anext(generator, _ENDED)))
            try:
                await ending.wait()
            finally:
                self._last(await anext(generator, _ENDED))

        async def leave() -> None:
            ending.set()
            await holder

        holder = asyncio.create_task(hold(), context=context)
        try:
            await asyncio.wait([holder, entered], return_when=asyncio.FIRST_COMPLETED)
        except BaseException:
            holder.cancel()
            raise
        if not entered.done():
            await holder
        self._add_teardown(Teardown(self._name, leave, is_async=True))
        # So that a block such as override_flags around the yield reaches the task.
        for variable, value in context.items():
            variable.set(value)
        return [entered.result()]

    def _first(self, yielded: Any) -> Any:
        if yielded is _ENDED:
            raise UsageError("it ended without yielding. Yield its value once.")
        return yielded

    def _last(self, yielded: Any) -> None:
        if yielded is not _ENDED:
            raise UsageError("it yields twice. Yield its value once.")
