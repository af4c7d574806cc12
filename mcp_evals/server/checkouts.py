"""Follows the agent into a git worktree."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import anyio
from mcp import MCPError, types

from mcp_evals.project.checkouts import checkout_of, holder_of
from mcp_evals.project.root import ROOT_MARKERS
from mcp_evals.support.errors import UsageError
from mcp_evals.support.text import shorten

_PATIENCE_S = 2
_KEY = "roots"


def has_several(root: Path) -> bool:
    checkout = checkout_of(root)
    return bool(checkout and len(checkout.all_folders()) > 1)


def follow(root: Path, asked: str, hints: Sequence[Path]) -> Path:
    """The project's root in the checkout that the agent is in.

    `asked` is a call's `project`. `hints` are folders that may tell where the agent is, the best first.
    """
    checkout = checkout_of(root)
    folders = checkout.all_folders() if checkout else [root]
    if asked:
        folder = (root / Path(asked).expanduser()).resolve()
        holder = holder_of(folder, folders)
        if holder is None or not folder.is_dir():
            raise UsageError(
                f"project must be a folder of this repository, and {asked} is none. "
                f"Its checkouts are {', '.join(map(str, folders[:10]))}."
            )
        if folder != holder:
            inside = (one for one in (folder, *folder.parents) if one.is_relative_to(holder))
            return next(
                (one for one in inside if any((one / name).exists() for name in ROOT_MARKERS)), holder
            )
    else:
        holder = next(filter(None, (holder_of(hint.resolve(), folders) for hint in hints)), None)
    there = checkout.counterpart(root, holder) if checkout else None
    if there and not there.is_dir():
        raise UsageError(f"The checkout {holder} has no folder {there.name}. Name the project with project.")
    return there or root


def checkout_line(root: Path, *, asked: bool) -> str:
    """Says which checkout a reply is about, where there is more than one."""
    checkout = checkout_of(root)
    if checkout is None or len(checkout.all_folders()) < 2:
        return ""
    folder = str(root) if len(str(root)) <= 130 else f"…{str(root)[-129:]}"
    how = "Pass project again in each call." if asked else "For another worktree, pass project."
    return f"Checkout: {shorten(checkout.branch or 'detached HEAD', 60)} in {folder}. {how}"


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
