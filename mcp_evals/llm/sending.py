"""Gets one reply from an endpoint: paced, retried, and without the parameters that the model refuses."""

import asyncio
import re
import sys
from collections.abc import Callable
from importlib import import_module
from itertools import count
from typing import Any

from mcp_evals.core.context import current_run, off_the_clock
from mcp_evals.core.redaction import redact
from mcp_evals.core.settings import Settings
from mcp_evals.core.storable import encode
from mcp_evals.core.text import one_line
from mcp_evals.llm import pacing
from mcp_evals.llm.endpoints import Endpoint
from mcp_evals.llm.errors import ModelError, Refusal
from mcp_evals.llm.pacing import Pace
from mcp_evals.llm.replies import Reply, read_reply
from mcp_evals.llm.spending import check_may_call, stop_run

# Parameters that a call can do without, and the words by which an error names each.
_DISPENSABLE = {
    "temperature": "temperature",
    "response_format": "response_format|json_schema|output_format|output_config|structured output",
    "stream_options": "stream_options",
    "max_tokens": "max_completion_tokens",
}
_UNKNOWN_MODEL = re.compile(
    r"model_not_found|(invalid|unknown|no such) model|model\b.{0,80}(not found|not exist|not a valid)", re.I
)
_NO_CREDIT = re.compile(r"insufficient_quota|credit balance is too low", re.I)
_paces: dict[Any, Any] = {}


async def send(
    endpoint: Endpoint,
    body: dict[str, Any],
    settings: Settings,
    on_text: Callable[[str], None] | None,
    *,
    judging: bool,
) -> Reply:
    endpoint.check_key()
    check_may_call(endpoint.model)
    route, run = await _route(endpoint), current_run()
    pace: Pace = (run.shared if run else _paces).setdefault((endpoint.provider, endpoint.api_base), Pace())
    refused = pace.refused.setdefault(endpoint.model, set())
    rate = settings.requests_per_minute and settings.requests_per_minute / (run.workers if run else 1)
    left_out, attempts, streamed = set(refused), count(), []

    def relay(text: str) -> None:
        streamed.append(True)
        if on_text:
            on_text(text)

    while True:
        await pace.turn(rate)
        check_may_call(endpoint.model)
        try:
            answer = await route.send(endpoint, _without(body, left_out), relay if on_text else None)
            reply = read_reply(answer, len(body["input"]) if "input" in body else None)
        except Refusal as refusal:
            pace.reached |= refusal.status > 0
            if parameter := _parameter_to_drop(refusal, body, left_out, guess=judging):
                left_out.add(parameter)
                continue
            await _before_retry(
                refusal, endpoint, pace, settings, settings.max_retries if streamed else next(attempts)
            )
            continue
        pace.reached = True
        refused |= left_out
        if run and not judging and "temperature" in left_out & body.keys():
            run.warn(f"{endpoint.model} refuses temperature, so its calls were made without it.")
        if on_text and reply.text and not streamed:
            on_text(reply.text)
        return reply


async def _route(endpoint: Endpoint) -> Any:
    name = f"mcp_evals.llm.{'openai' if endpoint.speaks_openai else 'litellm'}_route"
    if hasattr(sys.modules.get(name), "send"):
        return sys.modules[name]
    with off_the_clock():
        return await asyncio.to_thread(import_module, name)


def _without(body: dict[str, Any], left_out: set[str]) -> dict[str, Any]:
    kept = {name: value for name, value in body.items() if name not in left_out}
    if "max_tokens" in left_out and "max_tokens" in body:
        kept["max_completion_tokens"] = body["max_tokens"]
    if "response_format" in left_out and (schema := body.get("response_format", {}).get("json_schema")):
        kept["messages"] = [
            {
                "role": "system",
                "content": f"Reply with JSON only, fitting this schema: {encode(schema['schema'])}",
            },
            *body["messages"],
        ]
    return kept


def _parameter_to_drop(
    refusal: Refusal, body: dict[str, Any], left_out: set[str], *, guess: bool
) -> str | None:
    """With `guess`, an error that names none is tried without each of the judge's own in turn."""
    if refusal.status not in (400, 422) or _UNKNOWN_MODEL.search(str(refusal)):
        return None
    sent = [name for name in _DISPENSABLE if name in body and name not in left_out]
    named = [name for name in sent if re.search(_DISPENSABLE[name], str(refusal), re.I)]
    return next(
        iter(named or [name for name in sent[::-1] if guess and name in ("temperature", "response_format")]),
        None,
    )


async def _before_retry(
    refusal: Refusal, endpoint: Endpoint, pace: Pace, settings: Settings, attempt: int
) -> None:
    """Wait for the next attempt, or raise if there is to be none."""
    status, said = refusal.status, one_line(redact(str(refusal)), 300)
    moderated = status == 403 and re.search("moderation|flagged|content", said, re.I)
    if status in (401, 403) and not moderated:
        raise stop_run(
            f"The API key for {endpoint.where} was rejected ({status}: {said}). "
            f"Check {endpoint.key_variable} in .env or the environment."
        )
    if status == 404 or (status == 400 and _UNKNOWN_MODEL.search(said)):
        raise stop_run(
            f"The model {endpoint.where} is unknown ({status}: {said}). Check the model's name and api_base."
        )
    if status == 402 or _NO_CREDIT.search(said):
        raise stop_run(
            f"The account behind {endpoint.where} has no credit left ({said}). Add some, then resume."
        )
    if not pace.reached and attempt >= min(settings.max_retries, 2):
        raise stop_run(
            f"Cannot reach {endpoint.where} ({said}). Check api_base, and that the server is running."
        )
    delay = pacing.retry_delay(attempt, refusal.headers)
    if delay > pacing.LONGEST_WAIT_S:
        raise stop_run(
            f"{endpoint.where} asks for a wait of {delay / 60:.0f} minutes ({said}). Resume after that."
        )
    if status == 429:
        pace.pause(delay)
    if attempt >= settings.max_retries or not (status in (0, 408, 409, 429) or status >= 500):
        hint = " Lower the concurrency, or set requests_per_minute." if status == 429 else ""
        # These three also stand for a broken connection or a 200 that held no reply.
        failed = "failed" if status in (0, 502, 504) else f"failed with {status}"
        raise ModelError(f"ModelError: {endpoint.model} {failed}: {said.rstrip('.')}.{hint}") from None
    await pacing.wait(0 if status == 429 else delay)
