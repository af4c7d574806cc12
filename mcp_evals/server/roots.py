"""Asks a client which folders it is working in."""

from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import anyio
from mcp import MCPError, types

_PATIENCE_S = 2
_KEY = "roots"


async def client_roots(
    session: Any, call: types.CallToolRequestParams
) -> list[Path] | types.InputRequiredResult:
    """From 2026-07-28 on a server cannot ask, so it answers with the question and the client calls again."""
    if getattr(session.client_capabilities, "roots", None) is None:
        return []
    if call.input_responses is not None:
        return _folders(call.input_responses.get(_KEY))
    if session.protocol_version >= "2026-07-28":
        return types.InputRequiredResult(input_requests={_KEY: types.ListRootsRequest()})
    with anyio.move_on_after(_PATIENCE_S), suppress(MCPError):
        return _folders(await session.send_request(types.ListRootsRequest(), types.ListRootsResult))
    return []


def _folders(answer: Any) -> list[Path]:
    from urllib.request import url2pathname

    addresses = [urlsplit(str(root.uri)) for root in getattr(answer, "roots", ())]
    return [Path(url2pathname(address.path)) for address in addresses if address.scheme == "file"]
