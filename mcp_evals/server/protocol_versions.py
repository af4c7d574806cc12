"""Serves every protocol version, even to a client that probes for 2026-07-28 and then uses an older one."""

import json
from typing import Any

import anyio
from mcp import types
from mcp.server.lowlevel import Server
from mcp.shared.message import SessionMessage
from pydantic import ValidationError


class _Incoming:
    """A read stream that answers the lines which are no message, and can have a message put back."""

    def __init__(self, read: Any, write: Any) -> None:
        self._read, self._write = read, write
        self.put_back: list[SessionMessage] = []

    async def receive(self) -> Any:
        item = self.put_back.pop() if self.put_back else await self._read.receive()
        if isinstance(item, ValidationError) and (error := _unanswered_error(item)):
            await self._write.send(SessionMessage(types.JSONRPCError(jsonrpc="2.0", id=None, error=error)))
        return item

    def __aiter__(self) -> "_Incoming":
        return self

    async def __anext__(self) -> Any:
        try:
            return await self.receive()
        except anyio.EndOfStream:
            raise StopAsyncIteration from None

    async def aclose(self) -> None:
        await self._read.aclose()


def _unanswered_error(problem: ValidationError) -> types.ErrorData | None:
    """The SDK answers a faulty request itself, and a notification or a response is never answered."""
    faults = problem.errors()
    if problem.title == "JSONRPCRequest":
        return None
    if faults[0]["type"] == "json_invalid":
        line = faults[0]["input"]
        try:
            json.loads(line.strip() or "null")
        except json.JSONDecodeError:
            return types.ErrorData(code=types.PARSE_ERROR, message="Parse error: the line is not JSON.")
        except (ValueError, RecursionError):
            pass
        return None
    # These faults have the whole message as their input.
    sent = next((one["input"] for one in faults if len(one["loc"]) == 1 + (one["type"] == "missing")), None)
    if isinstance(sent, dict):
        is_request = "id" in sent and "method" in sent
        if is_request or isinstance(sent.get("method"), str) or sent.keys() & {"result", "error"}:
            return None
    return types.ErrorData(code=types.INVALID_REQUEST, message="Invalid request: send one JSON-RPC message.")


async def serve_any_version(server: Server[Any], read: Any, write: Any) -> None:
    """The SDK fixes the version at the first request, so a probe is answered on a connection of its own."""
    stream: Any = _Incoming(read, write)
    async for item in stream:
        if isinstance(item, SessionMessage) and getattr(item.message, "method", None) == "server/discover":
            await _answer_alone(server, item, write)
        elif isinstance(item, SessionMessage) and hasattr(item.message, "id"):
            stream.put_back.append(item)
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
