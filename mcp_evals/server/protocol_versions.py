"""Serves every protocol version, even to a client that probes for 2026-07-28 and then uses an older one."""

from typing import Any

import anyio
from mcp.server.lowlevel import Server
from mcp.shared.message import SessionMessage


class _Replayed:
    """A read stream with its first message put back."""

    def __init__(self, first: Any, rest: Any) -> None:
        self._first, self._rest = [first], rest

    async def receive(self) -> Any:
        return self._first.pop() if self._first else await self._rest.receive()

    def __aiter__(self) -> "_Replayed":
        return self

    async def __anext__(self) -> Any:
        try:
            return await self.receive()
        except anyio.EndOfStream:
            raise StopAsyncIteration from None

    async def aclose(self) -> None:
        await self._rest.aclose()


async def serve_any_version(server: Server[Any], read: Any, write: Any) -> None:
    """The SDK fixes the version at the first request, so a probe is answered on a connection of its own."""
    async for item in read:
        if isinstance(item, SessionMessage) and getattr(item.message, "method", None) == "server/discover":
            await _answer_alone(server, item, write)
        elif isinstance(item, SessionMessage) and hasattr(item.message, "id"):
            stream: Any = _Replayed(item, read)
            await server.run(stream, write, server.create_initialization_options())
            return
    await write.aclose()


async def _answer_alone(server: Server[Any], probe: SessionMessage, write: Any) -> None:
    ask, asked = anyio.create_memory_object_stream[SessionMessage | Exception](1)
    answer, answered = anyio.create_memory_object_stream[SessionMessage](1)
    async with anyio.create_task_group() as group, ask, answered:
        group.start_soon(server.run, asked, answer, server.create_initialization_options())
        await ask.send(probe)
        await write.send(await answered.receive())
