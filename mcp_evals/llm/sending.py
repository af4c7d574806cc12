"""Gets one reply from an endpoint: paced, retried, and without the parameters that the model refuses."""

import asyncio
import re
import struct
from collections.abc import Callable
from contextlib import aclosing
from dataclasses import replace
from types import ModuleType
from typing import Any

from mcp_evals.calls.billing import charge, charge_unfinished
from mcp_evals.calls.formats.base import error_message
from mcp_evals.calls.formats.openai_chat import (
    gather_with_refusal_apart,
    read_choice,
    read_vectors,
    text_in_chunk,
)
from mcp_evals.calls.reply import Reply
from mcp_evals.calls.usage import CallUsage
from mcp_evals.calls.usage_reading import read_usage
from mcp_evals.core.context import current_run, off_the_clock
from mcp_evals.llm import fallbacks, litellm_route, openai_route, pacing
from mcp_evals.llm.endpoints import Endpoint
from mcp_evals.llm.errors import FailedRequest
from mcp_evals.llm.failures import delay_before_retry
from mcp_evals.llm.fallbacks import Refusals
from mcp_evals.llm.pacing import Pace
from mcp_evals.llm.provider_usage import AS_SENT
from mcp_evals.llm.spending import check_may_call
from mcp_evals.project.settings import Settings
from mcp_evals.support.text import show

_GPT_VERSION = re.compile(r"(?:ft:)?gpt-(\d+)(?:\.(\d+))?(?![\do])")
# What calls have learnt of endpoints outside any run. A run keeps its own.
_learnt_outside_runs: dict[Any, Any] = {}
_loaded_routes: set[ModuleType] = set()


async def send(
    endpoint: Endpoint,
    body: dict[str, Any],
    settings: Settings,
    on_text: Callable[[str], None] | None,
    *,
    judging: bool,
) -> Reply:
    """One reply. With `on_text` it is streamed, and is not tried again once some text has been passed on."""
    endpoint.check_key()
    run = current_run()
    learnt = run.shared if run else _learnt_outside_runs
    pace: Pace = learnt.setdefault((endpoint.provider, endpoint.api_base), Pace())
    refusals: Refusals = learnt.setdefault((Refusals, endpoint.model, endpoint.api_base), Refusals())
    rate = settings.requests_per_minute and settings.requests_per_minute / (run.workers if run else 1)
    left_out, has_tools, attempt = refusals.to_leave_out_of(body), "tools" in body, 0
    has_streamed = False

    def pass_on(text: str) -> None:
        nonlocal has_streamed
        if on_text and text:
            has_streamed = True
            on_text(text)

    while True:
        target = _on_responses_api(endpoint) if refusals.needs_responses_api[has_tools] else endpoint
        check_may_call(endpoint.model, endpoint.host)
        route = await _loaded_route(target, body)
        await pace.turn(rate)
        check_may_call(endpoint.model, endpoint.host)
        answer = None
        try:
            if on_text:
                answer = await _streamed(route, target, fallbacks.without(body, left_out), pass_on)
            else:
                answer = await route.send(target, fallbacks.without(body, left_out))
            reply = _read_reply(answer, len(body["input"]) if "input" in body else None)
            break
        except asyncio.CancelledError:
            charge_unfinished(endpoint.model, endpoint.host)
            raise
        except FailedRequest as failure:
            pace.reached |= failure.status > 0
            if usage := _usage_in(answer):
                # A reply that broke off with an error is billed all the same.
                charge(endpoint.model, usage, host=endpoint.host)
            elif has_streamed:
                charge_unfinished(endpoint.model, endpoint.host)
            if has_streamed:
                attempt = settings.max_retries
            elif target is endpoint and endpoint.speaks_openai and fallbacks.points_to_responses_api(failure):
                refusals.needs_responses_api[has_tools] = True
                continue
            elif parameter := fallbacks.parameter_to_drop(failure, body, left_out, guess=judging):
                left_out.add(parameter)
                continue
            await pacing.wait(delay_before_retry(failure, endpoint, pace, attempt, settings.max_retries))
            attempt += 1
    pace.reached = pace.succeeded = True
    refusals.learn(body, left_out)
    if run and not judging:
        for warning in _warnings(endpoint.model, body, left_out):
            run.warn(warning)
    if not has_streamed:
        pass_on(reply.text)
    return reply


async def _streamed(
    route: ModuleType, endpoint: Endpoint, body: dict[str, Any], on_text: Callable[[str], None]
) -> Any:
    events = []
    async with aclosing(route.stream(endpoint, body)) as chunks:
        async for chunk in chunks:
            if not isinstance(chunk, dict):
                continue
            if any("message" in choice and "delta" not in choice for choice in chunk.get("choices") or ()):
                return chunk
            events.append(chunk)
            on_text(text_in_chunk(chunk))
    as_sent = {AS_SENT: events[-1][AS_SENT]} if events and AS_SENT in events[-1] else {}
    return gather_with_refusal_apart(events) | as_sent


def _usage_in(body: Any) -> CallUsage | None:
    if isinstance(body, dict) and AS_SENT in body:
        return CallUsage.from_json(usage) if (usage := body[AS_SENT]["usage"]) else None
    return read_usage(body)


def _read_reply(body: Any, inputs: int | None) -> Reply:
    """Every route answers in OpenAI's format. `inputs` is how many texts were to be embedded, if any."""
    if isinstance(body, dict) and body.get("error"):
        raise _failure(body["error"], statuses=range(400, 600))
    try:
        reply = (
            _answer_in(body["choices"][0])
            if inputs is None
            else Reply(vectors=read_vectors(body["data"], inputs))
        )
    except (KeyError, IndexError, TypeError, AttributeError, ValueError, struct.error):
        raise FailedRequest(502, f"its answer is not a model's reply: {show(body, 200)}") from None
    reply.usage, reply.id = _usage_in(body), body.get("id")
    named = body.get(AS_SENT, body).get("model")
    reply.model = named if isinstance(named, str) else None
    return reply


def _answer_in(choice: dict[str, Any]) -> Reply:
    # litellm moves what it does not know into this field.
    specific = choice.get("provider_specific_fields") or {}
    error = choice.get("error") or specific.get("error")
    if error or "error" in (choice.get("finish_reason"), specific.get("native_finish_reason")):
        raise _failure(error or 'the reply broke off with finish_reason "error"', statuses=(429,))
    of_message = choice["message"].get("provider_specific_fields") or {}
    reply = read_choice(choice)
    reply.refusal = reply.refusal or of_message.get("refusal")
    if not all("name" in given["function"] for given in choice["message"].get("tool_calls") or ()):
        raise ValueError
    for call in reply.tool_calls:
        call.id, call.arguments = call.id or "", call.arguments or "{}"
    return reply


def _failure(error: Any, statuses: range | tuple[int, ...]) -> FailedRequest:
    code = error.get("code") if isinstance(error, dict) else None
    return FailedRequest(int(code) if code and code in statuses else 502, error_message(error))


def _on_responses_api(endpoint: Endpoint) -> Endpoint:
    return replace(
        endpoint,
        model=f"openai/responses/{endpoint.name}",
        provider="openai",
        api_key=endpoint.api_key or "none",
    )


async def _loaded_route(endpoint: Endpoint, body: dict[str, Any]) -> ModuleType:
    is_direct = endpoint.speaks_openai and not _may_need_responses_api(endpoint, body)
    route = openai_route if is_direct else litellm_route
    if route not in _loaded_routes:
        with off_the_clock():
            await route.load()
        _loaded_routes.add(route)
    return route


def _may_need_responses_api(endpoint: Endpoint, body: dict[str, Any]) -> bool:
    """Whether to let litellm choose the API. From GPT-5.4 on, chat refuses tools together with reasoning."""
    found = _GPT_VERSION.match(endpoint.name) if endpoint.provider == "openai" else None
    version = (int(found[1]), int(found[2] or 0)) if found else (0, 0)
    if version < (5, 0):
        return False
    effort = body.get("reasoning_effort")
    if isinstance(effort, dict) or "reasoning_summary" in body:
        return True
    at_openai = str(endpoint.host).endswith("api.openai.com")
    return "tools" in body and version >= (5, 4) and (effort is not None or at_openai)


def _warnings(model: str, body: dict[str, Any], left_out: set[str]) -> list[str]:
    warnings = []
    if "temperature" in left_out and "temperature" in body:
        warnings.append(f"{model} refuses temperature, so its calls were made without it.")
    if "response_format" in left_out:
        name = body["response_format"].get("json_schema", {}).get("name", "JSON")
        warnings.append(f"{model} refuses the response_format for {name}, so the prompt asks for that form.")
    return warnings
