"""Every call to a model passes here: the cache first, then the endpoint, and the bill either way."""

import asyncio
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from mcp_evals.core.context import current_run, current_trial
from mcp_evals.core.settings import Settings
from mcp_evals.core.storable import to_plain
from mcp_evals.core.text import shorten, show
from mcp_evals.llm import observing
from mcp_evals.llm.endpoints import Endpoint
from mcp_evals.llm.errors import UnusableReplyError
from mcp_evals.llm.replies import Reply
from mcp_evals.llm.sending import send
from mcp_evals.llm.spending import charge
from mcp_evals.store.cache import Cache, cache_key

_ASKS = 3
_starting = threading.Lock()


@dataclass
class Request:
    endpoint: Endpoint
    body: dict[str, Any]
    settings: Settings
    # Turns a reply into the caller's value. On ValueError the model is asked again.
    read: Callable[[Reply], Any]
    on_text: Callable[[str], None] | None = None
    judging: bool = False
    # None caches inside a run only.
    cache: bool | None = None
    _key: str | None = field(default=None, init=False)


def submit(request: Request) -> "Future[Any]":
    """Calls run on a loop of their own, so that sync and async callers share connections and pacing."""
    request.body = to_plain(request.body)
    if current_run() if request.cache is None else request.cache:
        request._key = _key(request)
    with _starting:
        loop = _loop(os.getpid())
    return asyncio.run_coroutine_threadsafe(_answer(request), loop)


async def ask(request: Request) -> Any:
    return await asyncio.wrap_future(submit(request))


@cache
def _loop(process: int) -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True, name="mcp-evals models").start()
    return loop


def _key(request: Request) -> str:
    """Another trial, or the same request again within a trial, is a new sample. An embedding is not."""
    endpoint, trial = request.endpoint, current_trial()
    body = {
        name: value
        for name, value in request.body.items()
        if name not in ("stream", "stream_options", "timeout")
    }
    key = cache_key(endpoint.model, endpoint.api_base, body)
    if trial is None or "messages" not in body:
        return key
    return f"{key}:{trial.number}:{trial.count(key)}"


async def _answer(request: Request) -> Any:
    observing.INSIDE_OWN_CALL.set(True)
    model, run = request.endpoint.model, current_run()
    store = Cache.at(request.settings.cache_path)
    if request._key and (run is None or run.use_cache) and (stored := store.get(request._key)):
        reply = Reply.from_json(stored)
        try:
            value = request.read(reply)
        except ValueError:
            pass
        else:
            charge(model, reply.tokens, cached=True)
            observing.report(
                observing.ModelCall(request.endpoint, request.body, time.time(), reply, cached=True)
            )
            if request.on_text:
                request.on_text(reply.text)
            return value
    body = request.body
    for _ in range(_ASKS):
        reply = await _paid_reply(request, body)
        try:
            value = request.read(reply)
        except ValueError as problem:
            why = shorten(str(problem), 500)
            if "messages" in body:
                said = (
                    [{"role": "assistant", "content": shorten(reply.text, 2000)}]
                    if reply.text.strip()
                    else []
                )
                body = request.body | {
                    "messages": [
                        *request.body["messages"],
                        *said,
                        {
                            "role": "user",
                            "content": (
                                "That reply cannot be used: "
                                f"{why} Answer again, in the form that was asked for."
                            ),
                        },
                    ]
                }
            continue
        if request._key and (reply.text or reply.tool_calls or reply.vectors):
            store.put(request._key, "reply", reply.to_json())
        return value
    raise UnusableReplyError(
        f"UnusableReply: {model} was asked {_ASKS} times. {why} Its last reply: {show(reply.text, 300)}",
        {"raw": reply.text},
    )


async def _paid_reply(request: Request, body: dict[str, Any]) -> Reply:
    call = observing.ModelCall(request.endpoint, body, time.time())
    try:
        call.reply = reply = await send(
            request.endpoint, body, request.settings, request.on_text, judging=request.judging
        )
    except Exception as error:
        call.error = str(error)
        raise
    else:
        call.cost_usd = charge(request.endpoint.model, reply.tokens)
    finally:
        observing.report(call)
    return reply
