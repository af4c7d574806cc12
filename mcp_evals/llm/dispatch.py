"""Every call to a model passes here: the cache first, then the endpoint, and the bill either way."""

import asyncio
import atexit
import itertools
import json
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any
from urllib.parse import urlsplit

from mcp_evals.calls import model_call
from mcp_evals.calls.billing import billed_model, charge
from mcp_evals.calls.budget import Reservation
from mcp_evals.calls.catalog import model_facts
from mcp_evals.calls.model_call import ModelCall, digest
from mcp_evals.calls.recordings import Sample, find_recording, keep_recording, warn_of_what_is_kept_elsewhere
from mcp_evals.calls.reply import Reply
from mcp_evals.calls.request_keys import field_orders, outline, request_key
from mcp_evals.core.context import INSIDE_OWN_CALL, current_run, current_trial, note_model_outcome
from mcp_evals.core.outages import is_outage, waiting_for_model
from mcp_evals.llm.endpoints import Endpoint
from mcp_evals.llm.errors import ReplayMissError, UnsendableFileError, UnusableReplyError
from mcp_evals.llm.sending import send
from mcp_evals.project.settings import Settings
from mcp_evals.store.cache import Cache
from mcp_evals.support.credentials import address_without_credentials, body_without_credentials, hide
from mcp_evals.support.storable import to_plain
from mcp_evals.support.text import shorten, show

_ASKS = 3
_ENDING_S = 5
# Parameters that do not change what the model answers.
_NOT_IN_KEY = ("stream", "stream_options", "timeout")
_as_json = json.JSONEncoder(allow_nan=False).encode
_starting = threading.Lock()


@dataclass
class Request:
    """One call. Its body is that of OpenAI's chat completions or embeddings, without the model."""

    endpoint: Endpoint
    body: dict[str, Any]
    settings: Settings
    # Turns a reply into the caller's value. On ValueError the model is asked again.
    read: Callable[[Reply], Any]
    on_text: Callable[[str], None] | None = None
    # Called once the call is over and has been charged, however it ended.
    on_end: Callable[[], None] | None = None
    judging: bool = False
    # None caches inside a run only.
    cache: bool | None = None
    _sample: Sample | None = field(default=None, init=False)
    _outline: dict[str, Any] = field(default_factory=dict, init=False)
    # The data of each file, by the address that stands for it in the body.
    _files: dict[str, str] = field(default_factory=dict, init=False)


def submit(request: Request) -> "Future[Any]":
    """Start the call. All run on one loop, so that sync and async callers share connections and pacing."""
    messages = request.body.get("messages", [])
    if not all(isinstance(message, dict) and type(message.get("content")) is str for message in messages):
        from mcp_evals.llm.attachments import with_hashes

        request.body = request.body | {"messages": with_hashes(messages, request._files)}
    request.body = _plain_copy(request.body)
    run = current_run()
    if request.cache or (run and request.cache is None):
        request._sample = _sample_of(request)
    with _starting:
        loop = _loop(os.getpid())
    return asyncio.run_coroutine_threadsafe(_answer(request), loop)


async def ask(request: Request) -> Any:
    """The value that `request.read` makes of the model's reply."""
    return await asyncio.wrap_future(submit(request))


def ask_and_wait(request: Request) -> Any:
    """As `ask`, for code that is not async."""
    future = submit(request)
    try:
        # In short waits, so that a trial which has timed out can be ended and its call with it.
        while True:
            try:
                future.exception(0.1)
            except TimeoutError:
                continue
            return future.result()
    finally:
        future.cancel()


def _plain_copy(body: dict[str, Any]) -> Any:
    """Nearly every body is JSON already, and then this is five times as quick as `to_plain`."""
    try:
        return json.loads(_as_json(body))
    except (TypeError, ValueError, RecursionError):
        return to_plain(body)


@cache
def _loop(process: int) -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True, name="mcp-evals models")
    thread.start()

    @atexit.register
    def stop() -> None:
        """A call that is still under way as Python shuts down would print errors, or hang the exit."""
        if process == os.getpid():
            asyncio.run_coroutine_threadsafe(_end_calls(), loop)
            thread.join(_ENDING_S)

    return loop


async def _end_calls() -> None:
    loop = asyncio.get_running_loop()
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    await asyncio.gather(*others, return_exceptions=True)
    await loop.shutdown_asyncgens()
    loop.call_soon(loop.stop)


def _sample_of(request: Request) -> Sample:
    """Another case, another trial, or the same request again is a new sample. An embedding is not."""
    endpoint, run, trial, found = request.endpoint, current_run(), current_trial(), list[str]()
    address = endpoint.api_base and address_without_credentials(urlsplit(endpoint.api_base), found)
    body = body_without_credentials(_deciding(request.body), found)
    for credential in found:
        hide(credential)
    request._outline = outline(f"{endpoint.model} at {address}", {}, body)
    key = request_key(request._outline, request.settings.replay_ignore)
    if run is None or "messages" not in body:
        return Sample(key)
    if trial:
        return Sample(key, trial.case_id, trial.number, trial.count(key))
    # As when an eval file has a model write its cases.
    return Sample(key, "", repeat=next(run.shared.setdefault(key, itertools.count())))


def _deciding(body: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in body.items() if name not in _NOT_IN_KEY}


def _key_of_release_1_1(request: Request, sample: Sample) -> str:
    key = digest([request.endpoint.model, request.endpoint.api_base, _deciding(request.body)])
    if sample.case_id:
        return digest([key, sample.case_id, sample.trial, sample.repeat])
    return key if sample.case_id is None else f"{key}:{sample.repeat}"


def _follows_schemas(request: Request, stored: Any) -> bool:
    """Release 1.1 did not key on the order of a schema's fields, but its reply shows that order."""
    reply, written = Reply.from_json(stored), []
    for text in (reply.text, *(call.arguments for call in reply.tool_calls)):
        with suppress(ValueError, TypeError):
            json.loads(text, object_pairs_hook=lambda pairs: written.append([name for name, _ in pairs]))
    orders = list(field_orders([request.body.get("response_format"), request.body.get("tools")]))
    for names in written:
        fitting = [order for order in orders if set(names) <= set(order)]
        if fitting and not any(sorted(names, key=order.index) == names for order in fitting):
            return False
    return True


async def _answer(request: Request) -> Any:
    INSIDE_OWN_CALL.set(True)
    try:
        note_model_outcome(was_down=False)
        with waiting_for_model():
            return await _stored_or_fresh_answer(request)
    except Exception as error:
        note_model_outcome(was_down=is_outage(error))
        raise
    finally:
        if request.on_end:
            request.on_end()


async def _stored_or_fresh_answer(request: Request) -> Any:
    if reply := _stored_reply(request):
        try:
            value = request.read(reply)
        except ValueError:
            pass
        else:
            _count_hit(request, reply)
            return value
    if (run := current_run()) and run.replay_only:
        remedy = "Run once without it, and keep the cache."
        raise ReplayMissError(model_call.note_replay_miss(request.endpoint.model, remedy))
    _check_files(request)
    return await _fresh_answer(request)


def _stored_reply(request: Request) -> Reply | None:
    run = current_run()
    if (sample := request._sample) is None or (run and not run.use_cache):
        return None
    stored = find_recording(
        Cache.at(request.settings.cache_path),
        run,
        sample,
        lambda: _key_of_release_1_1(request, sample),
        lambda stored: request.judging or _follows_schemas(request, stored),
    )
    return Reply.from_json(stored) if stored else None


def _call_for(endpoint: Endpoint, body: dict[str, Any]) -> ModelCall:
    return ModelCall(
        provider=endpoint.provider or "openai",
        operation="chat" if "messages" in body else "embeddings",
        model=endpoint.model,
        host=endpoint.host,
        request=body,
        input=body.get("messages", body.get("input")),
    )


def _billed_model(endpoint: Endpoint, reply: Reply) -> str:
    run = current_run()
    return billed_model(endpoint.model, reply.model, run, endpoint.host) if run else endpoint.model


def _report(call: ModelCall) -> None:
    if not model_call.SCORING_ONLINE.get():
        model_call.report(call)


def _count_hit(request: Request, reply: Reply) -> None:
    call = _call_for(request.endpoint, request.body)
    call.reply = reply
    call.charge_as_cached(_billed_model(request.endpoint, reply), reply.started_at, reply.duration_s)
    if run := current_run():
        warn_of_what_is_kept_elsewhere(run, request._outline)
    _report(call)
    if request.on_text:
        request.on_text(reply.text)


def _check_files(request: Request) -> None:
    """For some providers litellm leaves a file out without a word, and the model answers regardless."""
    endpoint = request.endpoint
    if endpoint.speaks_openai:
        return
    from mcp_evals.llm.attachments import holds_files

    if not holds_files(request.body.get("messages", [])) or not (facts := model_facts(endpoint.model)):
        return
    if not any(facts.get(f"supports_{kind}") for kind in ("vision", "pdf_input", "audio_input")):
        raise UnsendableFileError(f"{endpoint.model} takes only text. For files, use a model with vision.")


async def _fresh_answer(request: Request) -> Any:
    model, body = request.endpoint.model, request.body
    for _ in range(_ASKS):
        reply = await _paid_reply(request, body)
        if reason := reply.why_empty():
            raise UnusableReplyError(f"UnusableReply: {model} gave no answer: {reason}.", {"raw": reply.text})
        try:
            value = request.read(reply)
        except ValueError as problem:
            why = shorten(str(problem), 500)
            body = _asking_again(request.body, reply, why)
            continue
        if reply.filtered and (run := current_run()):
            run.warn(f"A reply of {model} was ended early (finish_reason: {reply.finish_reason}).")
        if request._sample and (reply.text or reply.tool_calls or reply.vectors):
            kept_in = Cache.at(request.settings.cache_path)
            keep_recording(kept_in, current_run(), request._sample, "reply", reply.to_json())
        return value
    ending = " It ran into max_tokens." if reply.cut_off else ""
    raise UnusableReplyError(
        f"UnusableReply: {model} was asked {_ASKS} times. {why}{ending} "
        f"Its last reply: {show(reply.text, 300)}",
        {"raw": reply.text},
    )


def _asking_again(body: dict[str, Any], reply: Reply, why: str) -> dict[str, Any]:
    if "messages" not in body:
        return body
    messages = list(body["messages"])
    if reply.text.strip():
        messages.append({"role": "assistant", "content": shorten(reply.text, 2000)})
    complaint = f"That reply cannot be used: {why} Answer again, in the form that was asked for."
    return body | {"messages": [*messages, {"role": "user", "content": complaint}]}


async def _paid_reply(request: Request, body: dict[str, Any]) -> Reply:
    endpoint = request.endpoint
    run, reservation = current_run(), None
    if run and run.max_cost is not None:
        reservation = Reservation(run, endpoint.model, endpoint.host, body)
        await reservation.wait_async(asyncio.sleep)
    call = _call_for(endpoint, body)
    if request._files:
        from mcp_evals.llm.attachments import with_data

        body = with_data(body, request._files)
    under_way = run.calls_under_way if run else set()
    under_way.add(id(call))
    try:
        call.reply = reply = await send(
            endpoint, body, request.settings, request.on_text, judging=request.judging
        )
    except Exception as error:
        call.reply.error = str(error)
        raise
    else:
        reply.started_at, reply.duration_s = call.started_at, time.time() - call.started_at
        call.cost_usd = charge(_billed_model(endpoint, reply), reply.usage, host=endpoint.host)
    finally:
        under_way.discard(id(call))
        if reservation:
            reservation.release(_billed_model(endpoint, call.reply), call.reply.usage)
        call.duration_s = time.time() - call.started_at
        _report(call)
    return reply
